// Package dashboard holds the page that shows a cluster in a browser. The files
// are served as they are written, and use only the public HTTP interface. The
// package knows nothing of nodes or tokens.
package dashboard

import (
	"cmp"
	"embed"
	"net/http"
	"path"
)

//go:embed static
var static embed.FS

// types does not rely on the system's table, which may lack or misname these.
var types = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Serve sends one of the dashboard's files, or for an empty name the page
// itself. It sends nothing and reports false if there is no such file.
func Serve(w http.ResponseWriter, name string) bool {
	name = cmp.Or(name, "index.html")
	content, err := static.ReadFile("static/" + name)
	if err != nil {
		return false
	}
	w.Header().Set("Content-Type", types[path.Ext(name)])
	_, _ = w.Write(content) // it fails only if the browser has gone
	return true
}
