package approval_test

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/aid"
	"github.com/aitp-go/aitp/internal/approval"
	"github.com/aitp-go/aitp/internal/testenv"
)

var screenshots = flag.String("screenshots", "", "save the page's screenshots in this `folder`")

// violations runs axe-core in light and dark, and at the narrowest width that
// WCAG asks for.
func (b *browser) violations(name string) (found []string) {
	axe, err := os.ReadFile(testenv.Tool(b.t, "web/node_modules/axe-core/axe.min.js"))
	require.NoError(b.t, err)
	b.eval(`if (!window.axe) {` + string(axe) + `}; return ""`)
	for scheme, width := range map[string]int{"light": 880, "dark": 320} {
		b.emulate(scheme, width)
		found = append(found, strings.Fields(b.eval(`return axe.run({preload: false}).then(result => {
			if (result.passes.length === 0) return "nothing-was-checked";
			if (document.documentElement.scrollWidth > innerWidth) return "scrolls-sideways";
			return result.violations.map(v => v.id + ":" + v.nodes[0].target).join(" ");
		})`))...)
		b.emulate(scheme, 880)
		if *screenshots != "" && name != "" {
			require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), b.screenshot(), 0o600))
		}
	}
	return found
}

func TestPage(t *testing.T) {
	t.Parallel()
	s := newSidecar(t, approval.Config{})
	b := newBrowser(t)
	const (
		cards   = `document.querySelectorAll("#requests article").length`
		text    = `document.body.innerText`
		focused = `return document.activeElement.ariaLabel ?? document.activeElement.textContent`
	)
	b.open(s.url(approval.Approver))
	b.waitFor(text + `.includes("Connected as an approver")`)

	t.Log("By keyboard alone, and announced.")
	request, done := s.hold(t.Context(), payment)
	b.waitFor(cards + ` === 1`)
	assert.Contains(t, b.eval(`return document.querySelector("#announcer[role=alert]").textContent`), request.Headline())
	assert.Regexp(t, `^\d+ s left$`, b.eval(`return document.querySelector("[role=timer]").textContent`))
	b.press(tab, tab)
	assert.Equal(t, "Approve request "+request.ID, b.eval(focused))
	b.press(enter)
	assert.Equal(t, "paid", (<-done).body)
	b.waitFor(cards + ` === 0`)
	assert.Equal(t, "Waiting", b.eval(focused))

	t.Log("Accessible, light and dark.")
	s.with(func() { s.call.DelegatedBy = []aid.AID{newKey(t).AID()} })
	first, firstDone := s.hold(t.Context(), `{"payee":{"name":"Example Ltd","account":"GB33 BUKB 2020 1555 5555 55"},"amount":1250.00,"currency":"GBP","pin":"4821"}`)
	b.waitFor(cards + ` === 1`)
	assert.Empty(t, b.violations("approvals"))

	t.Log("A caller's text stays text.")
	_, done = s.hold(t.Context(), `{"<b>x</b>":"<img src=x onerror=alert(1)>\u202e\u0007","pad":"`+strings.Repeat("W", 300)+`"}`)
	b.waitFor(cards + ` === 2`)
	assert.Contains(t, b.eval(`return `+text), `"<img src=x onerror=alert(1)>\u202e\a"`)
	assert.Contains(t, b.eval(`return `+text), "Not shown: the end of long text.")
	assert.Equal(t, "0", b.eval(`return String(document.querySelectorAll("img, b").length)`))
	assert.Equal(t, "TypeError", b.eval(`try { document.body.innerHTML = "<p>"; return "parsed" } catch (e) { return e.name }`))
	assert.Empty(t, b.violations(""))

	t.Log("A click just after the list moves decides nothing.")
	b.eval(`window.clock = performance.now(); performance.now = () => clock; return ""`)
	require.NoError(t, s.Deny(first.ID))
	<-firstDone
	b.waitFor(cards + ` === 1`)
	b.click(".approve")
	b.waitFor(text + `.includes("The list just moved")`)
	b.eval(`clock += 1000; return ""`)
	b.click(".deny")
	assert.Equal(t, "APPROVAL_DENIED", (<-done).code())
	b.waitFor(cards + ` === 0`)

	t.Log("An auditor reads, and has no buttons.")
	b.open(s.url(approval.Auditor))
	b.waitFor(text + `.includes("Connected, read-only")`)
	request, _ = s.hold(t.Context(), payment)
	b.waitFor(text + `.includes("` + request.BodySHA256 + `")`)
	assert.Equal(t, "0", b.eval(`return String(`+cards+`)`))

	s.Close()
	b.waitFor(text + `.includes("Disconnected")`)
	assert.Len(t, s.forwarded(), 1)
}
