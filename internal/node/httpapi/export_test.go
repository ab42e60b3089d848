package httpapi

import "strings"

// Route is a row of the table of routes.
type Route struct {
	Method, Path string
	Inputs       []string
}

// Routes returns the table, with each path as OpenAPI spells it.
func Routes() (all []Route) {
	for _, rt := range routes {
		all = append(all, Route{rt.method, strings.TrimSuffix(rt.path, "{$}"), strings.Fields(rt.inputs)})
	}
	return all
}

// OpenAPI is the document that the server sends.
var OpenAPI []byte = openAPI
