package server

import (
	"embed"

	"github.com/diameter-slf/slf/raftstore"
)

//go:embed console openapi.json
var files embed.FS

// The page may use its own files and this API, and nothing else; nor can any text become markup.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// consoleRoutes hold no data, and so need no token.
func consoleRoutes() []route {
	const script = "text/javascript; charset=utf-8"
	// A name that ends with a slash is a folder, in which the path names the file.
	file := func(path, name, mediaType string) route {
		return route{pattern: "GET " + path, access: anyone, serve: sending(mediaType, func(x *exchange) error {
			text, err := files.ReadFile(name + x.PathValue("module"))
			if err != nil {
				return raftstore.ErrNotFound.Errorf("the console has no such file")
			}
			x.writer.Header().Set("Content-Security-Policy", consolePolicy)
			x.writer.Header().Set("Cache-Control", "no-cache") // or an upgrade could leave a mix of two releases' modules
			_, err = x.Write(text)
			return err
		})}
	}
	return []route{
		file("/{$}", "console/index.html", "text/html; charset=utf-8"),
		file("/console.js", "console/console.js", script),
		file("/console/{module}", "console/", script),
		file("/console.css", "console/console.css", "text/css; charset=utf-8"),
		file("/v1/openapi.json", "openapi.json", "application/json"),
	}
}
