package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A table is what one part found. Its first row is the heading.
type table struct {
	rows   [][]string
	panels []panel
}

func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

// String returns the table in Markdown, with its columns aligned.
func (t table) String() string {
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var text strings.Builder
	for n, row := range t.rows {
		for i, cell := range row {
			fmt.Fprintf(&text, "| %-*s ", widths[i], cell)
		}
		if text.WriteString("|\n"); n == 0 {
			for _, width := range widths {
				text.WriteString("|" + strings.Repeat("-", width+2))
			}
			text.WriteString("|\n")
		}
	}
	return text.String()
}

// figure rounds to three significant digits.
func figure(x float64) string {
	if x <= 0 {
		return "0"
	}
	decimals := 2 - int(math.Floor(math.Log10(x)))
	unit := math.Pow10(-decimals)
	text := strconv.FormatFloat(math.Round(x/unit)*unit, 'f', max(decimals, 0), 64)
	for i := len(text) - 3; decimals < 0 && i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func verdict(target string, met bool) string {
	if met {
		return target + ": met"
	}
	return target + ": MISSED"
}

// atLeast judges ratios by their median. A target of zero is none.
func atLeast(ratios series, target float64) string {
	if target == 0 {
		return ""
	}
	return verdict(fmt.Sprintf("%g×", target), ratios.median() >= target)
}
