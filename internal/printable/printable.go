// Package printable keeps other people's text from commanding a terminal, or
// from hiding or reordering what it shows.
package printable

import (
	"strconv"
	"strings"
	"unicode"
)

// Line spells out every character that does not print, line breaks included.
func Line(text string) string { return escape(text, unicode.IsPrint) }

// Text is [Line] for whole output, which keeps its lines, tabs and spaces.
func Text(text string) string {
	return escape(text, func(c rune) bool { return unicode.IsGraphic(c) || c == '\n' || c == '\t' })
}

func escape(text string, keep func(rune) bool) string {
	var safe strings.Builder
	for _, c := range text {
		if keep(c) {
			safe.WriteRune(c)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		}
	}
	return safe.String()
}
