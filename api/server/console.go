package server

import "embed"

//go:embed console openapi.json
var files embed.FS

// The page may use its own files and this API, and nothing else; nor can any text become markup.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// consoleRoutes hold no data, and so need no token.
func consoleRoutes() []route {
	file := func(path, name, mediaType string) route {
		return route{pattern: "GET " + path, access: anyone, serve: sending(mediaType, func(x *exchange) error {
			text, err := files.ReadFile(name)
			if x.writer.Header().Set("Content-Security-Policy", consolePolicy); err == nil {
				_, err = x.Write(text)
			}
			return err
		})}
	}
	return []route{
		file("/{$}", "console/index.html", "text/html; charset=utf-8"),
		file("/console.js", "console/console.js", "text/javascript; charset=utf-8"),
		file("/console.css", "console/console.css", "text/css; charset=utf-8"),
		file("/v1/openapi.json", "openapi.json", "application/json"),
	}
}
