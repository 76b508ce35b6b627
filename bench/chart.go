package main

import (
	"fmt"
	"html"
	"strings"
)

// A panel is a group of bars on one scale, from zero.
type panel struct {
	title, unit string
	bars        []bar
}

type bar struct {
	label string
	value float64
	ours  bool
}

// The chart's layout, in pixels.
const (
	chartWidth = 720
	margin     = 16
	barsLeft   = 290
	longestBar = 350
	lineHeight = 22
)

// chart draws the panels as an SVG image, one below another.
func chart(panels []panel) string {
	var body strings.Builder
	y := 0
	for _, p := range panels {
		y += lineHeight + margin/2
		fmt.Fprintf(&body, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", margin, y, html.EscapeString(p.title))
		var most float64
		for _, b := range p.bars {
			most = max(most, b.value)
		}
		for _, b := range p.bars {
			y += lineHeight
			width, colour := int(longestBar*b.value/most), "#a8b1bb"
			if b.ours {
				colour = "#0969da"
			}
			fmt.Fprintf(&body, `<text x="%d" y="%d" text-anchor="end">%s</text>`, barsLeft-8, y, html.EscapeString(b.label))
			fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%d" height="15" fill="%s"/>`, barsLeft, y-12, width, colour)
			fmt.Fprintf(&body, `<text x="%d" y="%d">%s%s</text>`+"\n", barsLeft+width+6, y, figure(b.value), p.unit)
		}
		y += margin / 2
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="%[1]d" height="%[2]d" rx="6" fill="#fff"/>
%[3]s</svg>
`, chartWidth, y+margin/2, body.String())
}
