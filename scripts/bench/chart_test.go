//go:build bench

package bench

import (
	"fmt"
	"time"
)

type bar struct {
	table, agent string
	cpu          time.Duration
}

// chart draws CPU per answer as SVG, to one linear scale.
func chart(bars []bar) []byte {
	const width, left, longestBar, pitch, top = 720, 160, 480, 24, 44
	longest := time.Nanosecond
	for _, b := range bars {
		longest = max(longest, b.cpu)
	}
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="24" font-weight="bold">CPU per redirect, pipelined, by table size (shorter is better)</text>
`, width, top+pitch*len(bars)+10)
	for i, b := range bars {
		y, length, colour := top+pitch*i, float64(longestBar*b.cpu)/float64(longest), "#9aa5b3"
		if b.agent == "slf" {
			colour = "#1b5fc4"
		}
		if i == 0 || bars[i-1].table != b.table {
			svg = fmt.Appendf(svg, `<path d="M12 %dH%d" stroke="#dde1e6"/><text x="12" y="%d" font-weight="bold">%s</text>`+"\n", y-3, width-12, y+14, b.table)
		}
		svg = fmt.Appendf(svg, `<text x="64" y="%[1]d">%[2]s</text><rect x="%[3]d" y="%[4]d" width="%.1[5]f" height="18" fill="%[6]s"/><text x="%.1[7]f" y="%[1]d">%.2[8]f µs</text>`+"\n",
			y+14, b.agent, left, y, length, colour, left+length+6, float64(b.cpu)/float64(time.Microsecond))
	}
	return append(svg, "</svg>\n"...)
}
