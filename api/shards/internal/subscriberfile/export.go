package subscriberfile

import (
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Version is the newest format, which has the columns realm and filter_sets. The first
// release would pass over those, and refuses the version.
const Version = 2

// ExportSchema is that of the first release unless a subscriber needs the newer one.
func ExportSchema(newer bool) tabular.Schema {
	exported := tabular.Schema{Version: 1, Columns: []tabular.Column{{Name: "name"}}}
	if newer {
		exported.Version = Version
	}
	for _, field := range model.Fields() {
		if field.Name == "realm" && !newer { // the new ones are the last
			break
		}
		exported.Columns = append(exported.Columns, tabular.Column{Name: field.Name})
	}
	return exported
}

// Cells returns a subscriber's row in the newest format.
func Cells(s *model.Subscriber) []string {
	cells := []string{s.Name}
	for _, field := range model.Fields() {
		cells = append(cells, field.Text(s))
	}
	return cells
}
