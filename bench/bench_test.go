package main

import (
	"encoding/xml"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/internal/testenv"
)

// TestEveryPartRuns asserts no speed: only that each contender does its work
// without a failure, and gets a figure.
func TestEveryPartRuns(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Missing(t, "the bench reads Linux's /proc")
	}
	testenv.Program(t, "nginx")
	testenv.Tool(t, "sdk-0.3/bin/python")
	o := options{rounds: 1, round: 5 * time.Millisecond, agents: 1, chart: filepath.Join(t.TempDir(), "chart.svg"), limit: 10 * time.Minute}
	var report strings.Builder
	require.NoError(t, run(t.Context(), o, &report))

	labels := []string{"aitp-peer, authenticated", "ReverseProxy, pooled, GOGC=400", "nginx", "The library, in memory, with no audit", "Resident memory when idle", "Arrivals a second"}
	for _, row := range libraryRows() {
		labels = append(labels, row.label)
	}
	for _, label := range labels {
		assert.Regexp(t, `\| `+label+` +\| [0.]*[1-9]`, report.String())
	}
	assert.NotRegexp(t, "NaN|Inf", report.String())

	image, err := os.ReadFile(o.chart)
	require.NoError(t, err)
	var svg struct {
		Texts []string `xml:"text"`
	}
	require.NoError(t, xml.Unmarshal(image, &svg))
	assert.Subset(t, svg.Texts, []string{"nginx", "Token, never seen"})
}

func TestRatiosArePairedByRound(t *testing.T) {
	ratios := series{10, 40, 9, 30}.over(series{5, 10, 9, 10})
	assert.Equal(t, "2.50× (1.00 to 4.00)", ratios.ratio())
	assert.Equal(t, "2.5×: met", atLeast(ratios, 2.5))
	assert.Equal(t, "2.6×: MISSED", atLeast(ratios, 2.6))
	assert.Equal(t, []string{"0.0669", "47.2", "1,230,000"}, []string{figure(0.06694), figure(47.16), figure(1234567)})
}

func TestAFailedOperationFailsItsRound(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Missing(t, "the bench reads Linux's /proc")
	}
	m, refused := meter{server: &server{pid: os.Getpid()}}, errors.New("refused")
	assert.ErrorIs(t, m.load(t.Context(), func(int) (bool, error) { return true, refused }), refused)
	assert.Empty(t, m.rate)
}
