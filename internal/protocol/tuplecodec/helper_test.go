package tuplecodec

// raw is bytes that are packed already.
type raw []byte

// pack packs Go values, of which a Kind stands for a matcher with no body.
func pack(fields ...any) raw {
	var b []byte
	for _, field := range fields {
		switch v := field.(type) {
		case nil:
			b = AppendNull(b)
		case bool:
			b = AppendBool(b, v)
		case int:
			b = AppendInt(b, int64(v))
		case float64:
			b = AppendFloat(b, v)
		case string:
			b = AppendString(b, v)
		case []byte:
			b = AppendBytes(b, v)
		case Kind:
			b = AppendMatcher(b, v)
		default:
			b = append(b, v.(raw)...)
		}
	}
	return b
}

func wrap(kind Kind, values ...any) raw {
	b, mark := Begin(nil, kind)
	return End(append(b, pack(values...)...), mark)
}

func nest(kind Kind, depth int) raw {
	v := pack(1)
	for range depth {
		v = wrap(kind, v)
	}
	return v
}

func prefix(s string) raw   { return AppendPrefix(nil, s) }
func regex(expr string) raw { return AppendRegex(nil, expr) }
