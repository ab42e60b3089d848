package tuplespace

// Parse reads a tuple in the text form, such as ("job", 42), or in the JSON
// form if s starts with "[". Bad syntax is a [*SyntaxError].
func Parse(s string) (Tuple, error) {
	p := parser{scanner: scanner{src: s}}
	return p.tuple(p.fields())
}

// ParseTemplate reads a template in the text form, such as ("job", ?int), or
// in the JSON form if s starts with "[". Bad syntax is a [*SyntaxError].
func ParseTemplate(s string) (Template, error) {
	p := parser{scanner: scanner{src: s}, matchers: true}
	return p.template(p.fields())
}

// A parser reads one tuple or template, in either form, into the Go values
// that a caller of NewTemplate would have written.
type parser struct {
	scanner
	matchers bool // whether they are allowed
}

func (p *parser) fields() []any {
	if p.accept("(") {
		return p.textFields(")", 0)
	}
	return p.jsonFields(`"(" or "["`)
}

// tuple ends a parse. The fields already have the types that New would give them.
func (p *parser) tuple(fields Tuple) (Tuple, error) {
	if err := p.finish(); err != nil {
		return nil, err
	}
	if err := fields.withPacked(func([]byte) error { return nil }); err != nil {
		return nil, err
	}
	return fields, nil
}

// template ends a parse.
func (p *parser) template(fields []any) (Template, error) {
	if err := p.finish(); err != nil {
		return Template{}, err
	}
	return compile(fields)
}

// matcher returns m, which starts at offset, and rejects it where it cannot be used.
func (p *parser) matcher(offset int, m any) any {
	if !p.matchers {
		p.reject(offset, errMatcherInTuple.Error())
	}
	return m
}
