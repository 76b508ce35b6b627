package wire

import "slices"

// A set answers lookups in a list. Another agent may choose both the list and
// the lookups, so when both are many it has an index.
type set struct {
	list  []string
	index map[string]bool
}

func newSet(list []string, lookups int) set {
	const few = 32 // quicker to compare in pairs than to index
	if min(len(list), lookups) <= few {
		return set{list: list}
	}
	index := make(map[string]bool, len(list))
	for _, value := range list {
		index[value] = true
	}
	return set{index: index}
}

func (s set) lacks(value string) bool {
	if s.index != nil {
		return !s.index[value]
	}
	return !slices.Contains(s.list, value)
}

// Intersect returns the values of list that every one of the bounds holds too.
func Intersect(list []string, bounds ...[]string) []string {
	kept := append(make([]string, 0, len(list)), list...)
	for _, bound := range bounds {
		kept = slices.DeleteFunc(kept, newSet(bound, len(kept)).lacks)
	}
	return kept
}

// Excess returns the first value of list that bound lacks, if there is one.
func Excess(list, bound []string) (string, bool) {
	if i := slices.IndexFunc(list, newSet(bound, len(list)).lacks); i >= 0 {
		return list[i], true
	}
	return "", false
}
