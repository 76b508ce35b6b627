package differential

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/aitp-go/aitp/internal/testkit"
)

// dice make the choices that leave an artefact valid.
type dice struct {
	*rand.Rand
	bytes *rand.ChaCha8
}

func newDice(seed uint64) dice {
	source := rand.NewChaCha8([32]byte([]byte(fmt.Sprintf("%032d", seed))))
	return dice{rand.New(source), source} //nolint:gosec // a seeded test
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// letters are those that canonical JSON escapes, or sorts differently as UTF-16
// and as UTF-8. None is white space.
var letters = []rune("abZ09._:#/\\\"<&\x01\x7féß€\u200b\ue000\ufb33\U00010000😀")

func (d dice) word() string {
	word := make([]rune, 1+d.IntN(8))
	for i := range word {
		word[i] = pick(d, letters...)
	}
	return string(word)
}

func (d dice) text() string {
	return d.word() + pick(d, "", " ", "\n", "\t", "\x00", "\u2028") + d.word()
}

// words returns from one to four distinct capabilities.
func (d dice) words() []string {
	list := make([]string, 1+d.IntN(4))
	for i := range list {
		list[i] = d.word() + strconv.Itoa(i)
	}
	return list
}

// object returns JSON of any shape, as an extension may hold.
func (d dice) object(depth int) testkit.Object {
	o := testkit.Object{}
	for range d.IntN(4) {
		o[d.word()] = d.value(depth)
	}
	return o
}

func (d dice) value(depth int) any {
	switch kind := d.IntN(6); {
	case kind == 0 && depth > 0:
		return d.object(depth - 1)
	case kind == 1 && depth > 0:
		return []any{d.value(depth - 1), d.value(depth - 1)}
	case kind == 2:
		return d.NormFloat64() * math.Pow10(d.IntN(60)-30)
	case kind == 3:
		return pick[any](d, nil, true, false, d.Int32(), json.Number("-0.0"), json.Number("1e21"), json.Number("1E-7"), json.Number("2.50"))
	}
	return d.text()
}

// spell writes decoded JSON in one of its many spellings, on one line.
func (d dice) spell(value any) string {
	var parts []string
	switch v := value.(type) {
	case testkit.Object:
		for _, name := range slices.Sorted(maps.Keys(v)) {
			parts = append(parts, d.spell(name)+pick(d, ":", " : ")+d.spell(v[name]))
		}
		d.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
		return "{" + strings.Join(parts, pick(d, ",", ",\t")) + "}"
	case []any:
		for _, item := range v {
			parts = append(parts, d.spell(item))
		}
		return "[" + strings.Join(parts, pick(d, ",", ", ")) + "]"
	case string:
		if d.IntN(16) == 0 {
			for _, unit := range utf16.Encode([]rune(v)) {
				parts = append(parts, fmt.Sprintf(`\u%04X`, unit))
			}
			return `"` + strings.Join(parts, "") + `"`
		}
	}
	return string(testkit.Must(json.Marshal(value)))
}
