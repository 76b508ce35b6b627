package wire

import "slices"

// Intersect returns the values of list that every one of the bounds holds too.
func Intersect(list []string, bounds ...[]string) []string {
	kept := make([]string, 0, len(list))
	for _, value := range list {
		if !slices.ContainsFunc(bounds, func(bound []string) bool { return !slices.Contains(bound, value) }) {
			kept = append(kept, value)
		}
	}
	return kept
}

// Excess returns the first value of list that bound lacks, if there is one.
func Excess(list, bound []string) (string, bool) {
	for _, value := range list {
		if !slices.Contains(bound, value) {
			return value, true
		}
	}
	return "", false
}
