package tuplespace

import (
	"reflect"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// timeLayout has a fixed width, so that times in UTC sort as their strings do.
const timeLayout = "2006-01-02T15:04:05.000000000Z"

// timePattern matches only what time.Parse accepts as RFC 3339. It knows the
// calendar, since a take that matched the 30th of February could not store it.
const (
	timePattern = `^(?:` + commonDay + `|` + leapDay + `)T` + hourMinute + `:[0-5]\d(?:\.\d+)?(?:Z|[+-]` + hourMinute + `)$`
	commonDay   = `\d\d\d\d-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`
	leapDay     = `(?:\d\d(?:0[48]|[2468][048]|[13579][26])|(?:[02468][048]|[13579][26])00)-02-29`
	hourMinute  = `(?:[01]\d|2[0-3]):[0-5]\d`
)

// maxTimes is how often timePattern fits in a template's limit on regexes.
const maxTimes = 5

var timeType = reflect.TypeFor[time.Time]()

func (e *encoder) time(t time.Time) error {
	t = t.UTC()
	if t.Year() < 0 || t.Year() > 9999 {
		return invalidf("a time in the year %d cannot be a field; the years are 0 to 9999", t.Year())
	}
	return e.string(t.Format(timeLayout))
}

// decodeTime reads a string that timePattern matches.
func decodeTime(v tuplecodec.Value) time.Time {
	t, err := time.Parse(time.RFC3339, string(v.Body()))
	if err != nil {
		panic("tuplespace: a string that matched as a time is none: " + err.Error())
	}
	return t.UTC()
}
