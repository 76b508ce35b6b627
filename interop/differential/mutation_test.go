package differential

import (
	"maps"
	"slices"
	"strings"

	"github.com/aitp-go/aitp/internal/testkit"
)

// A mutation is one change to one member, which may or may not be a fault.
type mutation struct {
	member, change string
	// apply reports false if the change does not fit this draft.
	apply func(scene, *draft) bool
}

// mutations lists every change that fits each member of a's drafts.
func mutations(a artefact, d dice) (all []mutation) {
	fitting := map[[2]string]bool{}
	for range 32 { // enough to meet each kind of hint and key
		s := newScene(d)
		for member, slot := range slots(a.draft(s).parts) {
			for name, c := range changes {
				if _, fits := slot.try(s, c); fits {
					fitting[[2]string{member, name}] = true
				}
			}
		}
	}
	for _, pair := range slices.SortedFunc(maps.Keys(fitting), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		member, name := pair[0], pair[1]
		all = append(all, mutation{member, name, func(s scene, d *draft) bool {
			slot, found := slots(d.parts)[member]
			value, fits := slot.try(s, changes[name])
			if found && fits {
				slot.set(value)
			}
			return found && fits
		}})
	}
	for _, name := range slices.Sorted(maps.Keys(spoilers)) {
		for range 4 { // under several keys
			all = append(all, mutation{"signature", name, func(_ scene, d *draft) bool { spoilers[name](d); return true }})
		}
	}
	return all
}

// A slot is where one value lies in a draft.
type slot struct {
	value any
	set   func(any)
	root  bool // the body or the header, which stays an object
}

// slots names each member by its path, as in "cnf.jkt", "header.alg" and
// "grants[0]". The body is ".". What an extension holds is not a member.
func slots(parts testkit.Object) map[string]slot {
	found := map[string]slot{}
	var visit func(path string, s slot)
	visit = func(path string, s slot) {
		found[path] = s
		switch v := s.value.(type) {
		case testkit.Object:
			for name := range v {
				if path != "ext" && path != "extensions" {
					visit(strings.TrimLeft(path+"."+name, "."), slot{value: v[name], set: func(value any) { put(v, name, value) }})
				}
			}
		case []any:
			visit(path+"[0]", slot{value: v[0], set: func(value any) {
				if v[0] = value; isDeleted(value) {
					s.set(v[1:])
				}
			}})
		}
	}
	for part, path := range map[string]string{"body": ".", "header": "header"} {
		if o, ok := parts[part].(testkit.Object); ok {
			visit(path, slot{value: o, set: func(value any) { clear(o); maps.Copy(o, value.(testkit.Object)) }, root: true})
		}
	}
	return found
}

type deleted struct{}

func isDeleted(value any) bool { return value == deleted{} }

func put(o testkit.Object, name string, value any) {
	if o[name] = value; isDeleted(value) {
		delete(o, name)
	}
}

func (s slot) try(in scene, c change) (value any, fits bool) {
	value, fits = c(in, s.value)
	o, _ := value.(testkit.Object)
	return value, fits && (!s.root || len(o) > 0)
}
