package mapfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func BenchmarkVoLTERows(b *testing.B) {
	const (
		rows = 50_000
		row  = "00101%010[1]d@ims.example.com,sip:+1555%07[1]d@ims.example.com," +
			"sip:00101%010[1]d@ims.example.com,1555%07[1]d,00101%010[1]d,east\n"
	)
	var file strings.Builder
	file.WriteString("IMPI,IMPU,IMPU2,MSISDN,IMSI,HSS\n")
	for i := range rows {
		fmt.Fprintf(&file, row, i)
	}
	for b.Loop() {
		reader := Must(tabular.NewReader(strings.NewReader(file.String()), schema, ""))
		parser := Must(newRowParser(tabular.ImportOptions{}))
		for range rows {
			Must(parser.parse(Must(reader.Next()), "east"))
		}
	}
	b.ReportMetric(float64(b.N*rows)/b.Elapsed().Seconds(), "rows/s")
}
