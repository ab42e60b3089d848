package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The plot's layout, in pixels.
const (
	plotWidth = 860
	barsLeft  = 290
	barsWidth = 370
	barsTop   = 64
	rowHeight = 34
)

// plot draws each figure's ratio as a bar. It brings its own background,
// so that it reads on a dark page too.
func plot(figures []figure) []byte {
	longest := 1.0
	for _, f := range figures {
		longest = max(longest, f.Ratio)
	}
	step := math.Ceil(longest/4) / 2
	end := math.Ceil(longest/step) * step
	x := func(ratio float64) float64 { return barsLeft + ratio/end*barsWidth }
	bottom := barsTop + rowHeight*len(figures)

	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	const title = "Pairs a second: tsd as a multiple of Redis"
	line(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#222" role="img">`, plotWidth, bottom+32)
	line(`<title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>`, title)
	line(`<text x="16" y="26" font-size="16" font-weight="bold">%s</text>`, title)
	line(`<text x="16" y="46" fill="#555">An orange bar is a row in which Redis is faster.</text>`)
	for ratio := 0.0; ratio <= end; ratio += step {
		line(`<path d="M%.1f %dV%d" stroke="#ddd"/>`, x(ratio), barsTop, bottom)
		line(`<text x="%.1f" y="%d" text-anchor="middle" fill="#555">%g×</text>`, x(ratio), bottom+18, ratio)
	}
	for i, f := range figures {
		y, colour := barsTop+rowHeight*i, "#d9822b"
		if f.Ratio >= 1 {
			colour = "#3b78b5"
		}
		mode, _, _ := strings.Cut(f.Row, "/")
		line(`<text x="%d" y="%d" text-anchor="end">%s</text>`, barsLeft-10, y+22, html.EscapeString(mode+": "+f.About))
		line(`<rect x="%d" y="%d" width="%.1f" height="20" fill="%s"/>`, barsLeft, y+7, x(f.Ratio)-barsLeft, colour)
		line(`<text x="%d" y="%d"><tspan font-weight="bold">%.2f×</tspan> %s / %s</text>`,
			barsLeft+barsWidth+12, y+22, f.Ratio, number(f.Ours.Median), number(f.Beside.Median))
	}
	line(`</svg>`)
	return []byte(b.String())
}
