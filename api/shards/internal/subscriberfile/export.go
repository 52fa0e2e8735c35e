package subscriberfile

import (
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Version is the newest format, which has the column realm. The first release would
// pass over that column, and refuses the version.
const Version = 2

// ExportSchema is that of the first release unless there are realms to write.
func ExportSchema(withRealms bool) tabular.Schema {
	exported := tabular.Schema{Version: 1, Columns: []tabular.Column{{Name: "name"}}}
	if withRealms {
		exported.Version = Version
	}
	for _, field := range model.Fields() {
		if withRealms || field.Name != "realm" { // which is the last
			exported.Columns = append(exported.Columns, tabular.Column{Name: field.Name})
		}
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
