package config

import (
	"fmt"
	"strings"

	"github.com/agext/levenshtein"
)

// suggest names the choice that a word is a slip for, or else lists them all.
func suggest[S ~string](word S, choices []S) string {
	const longestWord = 64
	typed := strings.ToLower(string(word[:min(len(word), longestWord)]))
	names := make([]string, len(choices))
	best, least, tied := "", max(2, len(typed)/3)+1, false
	for i, choice := range choices {
		names[i] = string(choice)
		if distance := levenshtein.Distance(typed, names[i], nil); distance < least {
			best, least, tied = names[i], distance, false
		} else if distance == least {
			tied = true
		}
	}
	if best != "" && !tied {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "choose from " + strings.Join(names, ", ")
}
