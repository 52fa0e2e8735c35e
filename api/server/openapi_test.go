package server

import (
	"encoding/json"
	"flag"
	"maps"
	"os"
	"path"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

var update = flag.Bool("update", false, "rewrite openapi.json from the routes, keeping its prose")

type document struct {
	OpenAPI    string                           `json:"openapi"`
	Info       json.RawMessage                  `json:"info"`
	Servers    json.RawMessage                  `json:"servers"`
	Paths      map[string]map[string]*operation `json:"paths"`
	Components struct {
		Schemas         map[string]*schema `json:"schemas"`
		SecuritySchemes json.RawMessage    `json:"securitySchemes"`
	} `json:"components"`
}

type operation struct {
	Summary    string                `json:"summary"`
	Tags       []string              `json:"tags"`
	Security   []map[string][]string `json:"security"`
	Parameters []parameter           `json:"parameters,omitempty"`
	Body       *payload              `json:"requestBody,omitempty"`
	Responses  map[string]*payload   `json:"responses"`
}

type parameter struct {
	Name     string `json:"name"`
	In       string `json:"in"`
	Required bool   `json:"required,omitempty"`
	Schema   schema `json:"schema"`
}

type payload struct {
	Description string                        `json:"description,omitempty"`
	Content     map[string]map[string]*schema `json:"content"`
}

type schema struct {
	Ref        string             `json:"$ref,omitempty"`
	Type       string             `json:"type,omitempty"`
	Format     string             `json:"format,omitempty"`
	Items      *schema            `json:"items,omitempty"`
	Properties map[string]*schema `json:"properties,omitempty"`
	Values     *schema            `json:"additionalProperties,omitempty"`
}

func (d *document) schemaOf(t reflect.Type) *schema {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Time](), t == reflect.TypeFor[model.Instant]():
		return &schema{Type: "string", Format: "date-time"}
	case t == reflect.TypeFor[json.RawMessage]():
		return &schema{Type: "object"}
	case t == reflect.TypeFor[[]byte]():
		return &schema{Type: "string", Format: "byte"}
	case kind == reflect.Pointer:
		return d.schemaOf(t.Elem())
	case kind == reflect.Slice, kind == reflect.Array:
		return &schema{Type: "array", Items: d.schemaOf(t.Elem())}
	case kind == reflect.Map:
		return &schema{Type: "object", Values: d.schemaOf(t.Elem())}
	case kind == reflect.Bool:
		return &schema{Type: "boolean"}
	case kind == reflect.Float64:
		return &schema{Type: "number"}
	case kind == reflect.String:
		return &schema{Type: "string"}
	case kind != reflect.Struct:
		return &schema{Type: "integer"}
	}
	name := path.Base(t.PkgPath()) + "." + regexp.MustCompile(`\[.*\.(\w+)\]`).ReplaceAllString(t.Name(), "Of$1")
	object := &schema{Type: "object", Properties: map[string]*schema{}}
	for _, field := range reflect.VisibleFields(t) {
		if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" && key != "-" {
			object.Properties[key] = d.schemaOf(field.Type)
		}
	}
	d.Components.Schemas[name] = object
	return &schema{Ref: "#/components/schemas/" + name}
}

func (d *document) payloadOf(description string, c content) *payload {
	p := &payload{description, map[string]map[string]*schema{}}
	for _, mediaType := range c.mediaTypes {
		if p.Content[mediaType] = map[string]*schema{}; c.json != nil {
			p.Content[mediaType]["schema"] = d.schemaOf(c.json)
		}
	}
	if len(p.Content) == 0 {
		return nil
	}
	return p
}

func (d *document) operationOf(r route) *operation {
	op := &operation{
		Security: map[access][]map[string][]string{anyone: {}, reader: {{"token": {"read"}}}, admin: {{"token": {"admin"}}}}[r.access],
		Body:     d.payloadOf("", r.serve.body),
		Responses: map[string]*payload{
			"200": d.payloadOf("Success", r.serve.reply), "default": d.payloadOf("An error", asJSON[api.ErrorReply]()),
		},
	}
	for _, name := range regexp.MustCompile(`\{(\w+)\}`).FindAllStringSubmatch(r.pattern, -1) {
		op.Parameters = append(op.Parameters, parameter{name[1], "path", true, schema{Type: "string"}})
	}
	for _, name := range r.parameters {
		p := parameter{name, "query", false, schema{Type: "string"}}
		if numberBits[name] > 0 {
			p.Schema.Type = "integer"
		} else if slices.Contains(flags, name) {
			p.Schema.Type = "boolean"
		}
		op.Parameters = append(op.Parameters, p)
	}
	return op
}

// The file's prose is written by hand. All else must follow from the routes and their Go types.
func TestOpenAPIFileMatchesTheRoutes(t *testing.T) {
	var d document
	text := testkit.Must(os.ReadFile("openapi.json"))
	testkit.Check(t, json.Unmarshal(text, &d))
	written := d.Paths
	d.Paths, d.Components.Schemas = map[string]map[string]*operation{}, map[string]*schema{}
	modes := map[string]Node{locator.Mode: {Locator: &locator.Service{}}, sipapp.Mode: {Server: &sipapp.Server{}}}
	for _, mode := range slices.Sorted(maps.Keys(modes)) {
		for _, r := range routesOf(modes[mode], locatorAPI{}, nil) {
			method, path, _ := strings.Cut(strings.TrimSuffix(r.pattern, "{$}"), " ")
			if method = strings.ToLower(method); d.Paths[path] == nil {
				d.Paths[path] = map[string]*operation{}
			}
			if d.Paths[path][method] == nil {
				d.Paths[path][method] = d.operationOf(r)
			}
			op := d.Paths[path][method]
			// A locator may take more parameters than a server, but all else must be alike.
			if own := d.operationOf(r); !reflect.DeepEqual([]*payload{op.Body, op.Responses["200"]}, []*payload{own.Body, own.Responses["200"]}) {
				t.Errorf("%s differs between the modes", r.pattern)
			}
			if op.Tags = append(op.Tags, mode); written[path][method] != nil {
				op.Summary = written[path][method].Summary
			}
			if op.Summary == "" {
				t.Errorf("%s has no summary", r.pattern)
			}
		}
	}
	want := append(testkit.Must(json.MarshalIndent(d, "", " ")), '\n')
	if *update {
		testkit.Check(t, os.WriteFile("openapi.json", want, 0o644))
	} else if string(want) != string(text) {
		t.Error("openapi.json differs from the routes; run 'go test ./api/server -update', and review the difference")
	}
}
