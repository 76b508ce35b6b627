package differential

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/internal/schematest"
	"github.com/aitp-go/aitp/internal/testenv"
	"github.com/aitp-go/aitp/internal/testkit"
)

var seed = flag.Uint64("seed", 1, "the seed of the differential test")

const (
	accepted = testkit.OK
	// rounds is how often each mutation is made, on other contents and keys.
	rounds = 3
	// validCases is how many artefacts of each kind get only harmless changes.
	validCases = 400
)

// A trial is one signed artefact, and the verdicts on it.
type trial struct {
	artefact
	mutation
	ours, theirs aitp.Code
	cause        error
	malformed    bool // by the published schema
}

func (c trial) String() string {
	return fmt.Sprintf("%s | %s | %s | we say %q, aitp-verifier says %q (%v)", c.name, c.member, c.change, c.ours, c.theirs, c.cause)
}

var harmless = mutation{apply: func(scene, *draft) bool { return true }}

// makeTrials returns the trials with our verdicts, and the question for each.
func makeTrials(t *testing.T, d dice) (trials []trial, questions []question) {
	for _, a := range artefacts {
		schema := schematest.Compile(t, aitp.V03, a.schema+".schema.json")
		for _, m := range append(slices.Repeat(mutations(a, d), rounds), slices.Repeat([]mutation{harmless}, validCases)...) {
			s, draft := mutate(a, m, d)
			text := draft.sign()
			err := a.verify(s, text)
			require.Equal(t, err == nil, aitp.CodeOf(err) == accepted, "a refusal has no code: %v", err)
			trials = append(trials, trial{artefact: a, mutation: m, ours: aitp.CodeOf(err), cause: err, malformed: schema.Validate(draft.document) != nil})
			questions = append(questions, a.ask(s, text))
		}
	}
	return trials, questions
}

// mutate draws drafts until m fits one.
func mutate(a artefact, m mutation, d dice) (scene, *draft) {
	for {
		s := newScene(d)
		if draft := a.draft(s); m.apply(s, draft) {
			return s, draft
		}
	}
}

func TestVerdictsAgreeWithTheVerifier(t *testing.T) {
	python := testenv.Tool(t, "sdk-0.3/bin/python")
	trials, questions := makeTrials(t, newDice(*seed))
	counts := map[string]int{}
	for i, theirs := range askVerifier(t, python, questions) {
		c := trials[i]
		c.theirs = theirs
		if c.member == "" {
			assert.True(t, c.ours == accepted && c.theirs == accepted && !c.malformed, "a valid artefact is refused: %s", c)
		}
		counts[c.name]++
		counts[classify(t, c)]++
	}

	t.Logf("%5d cases", len(trials))
	for _, a := range artefacts {
		t.Logf("%5d of them a %s", counts[a.name], a.name)
	}
	t.Logf("%5d %s", counts[bothAccept], bothAccept)
	t.Logf("%5d %s", counts[bothRefuse], bothRefuse)
	for _, known := range disagreements {
		t.Logf("%5d %s (%s)", counts[known.reason], known.reason, known.rfc)
		assert.NotZero(t, counts[known.reason], "no longer a disagreement: %s", known.reason)
	}
	assert.GreaterOrEqual(t, len(trials)-validCases*len(artefacts), 5000)
	assert.Greater(t, counts[bothAccept], len(trials)/4)
	assert.Greater(t, counts[bothRefuse], len(trials)/5)
}

const (
	bothAccept = "accepted by both"
	bothRefuse = "refused by both, with the same code"
)

// classify names a trial's outcome, and fails on a disagreement that is not listed.
func classify(t *testing.T, c trial) string {
	switch {
	case c.ours == accepted && c.theirs == accepted:
		return bothAccept
	case c.ours == c.theirs:
		return bothRefuse
	}
	for _, known := range disagreements {
		if known.covers(c) {
			return known.reason
		}
	}
	t.Errorf("an unlisted disagreement: %s", c)
	return ""
}
