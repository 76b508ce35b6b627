package prompt

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape makes text safe to show, and cuts it short if it is long. Quotes,
// backslashes and whatever does not print are written as in a Go string.
func Escape(text string) string {
	escaped, _ := escape(text, maxValue)
	return escaped
}

// escape writes at most limit bytes, then "…" if any of text is left.
func escape(text string, limit int) (escaped string, cut bool) {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		quoted := strconv.Quote(text[:size])
		piece := quoted[1 : len(quoted)-1]
		if invisible(r) {
			piece = fmt.Sprintf(`\U%08x`, r)
		}
		if out.Len()+len(piece) > limit {
			return out.String() + "…", true
		}
		out.WriteString(piece)
		text = text[size:]
	}
	return out.String(), false
}

// invisible reports whether r draws nothing, although Go counts it as printable.
func invisible(r rune) bool {
	return unicode.In(r, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}
