package main

import (
	"context"
	"encoding/xml"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/internal/loadgen"
)

func TestARatioIsJudgedByMediansAndABoundByEverySample(t *testing.T) {
	for _, c := range []struct {
		target *target
		met    bool
	}{
		{ratioAtLeast(0.5), true}, {ratioAtLeast(0.51), false},
		{ratioAtMost(0.5), true}, {ratioAtMost(0.49), false},
		{atMost(90), true}, {atMost(89), false},
	} {
		f := figure{Ours: seriesOf("", 90, 1, 2), Beside: seriesOf("", 5, 3), Target: c.target}.judged()
		if f.Ratio != 0.5 || f.Target.Met != c.met {
			t.Errorf("%s: the ratio is %v, and met is %v", c.target.text("ms"), f.Ratio, f.Target.Met)
		}
	}
}

func TestRatesThatTookTurnsAreComparedRoundByRound(t *testing.T) {
	ours, theirs := seriesOf("", 10, 20, 90), seriesOf("", 5, 40, 30)
	theirs.Trials = make([]trial, 3)
	f := (figure{Ours: ours, Beside: theirs}).judged()
	if f.Ratio != 2 || !slices.Equal(f.Ratios, []float64{2, 0.5, 3}) {
		t.Errorf("the ratio is %v, of %v", f.Ratio, f.Ratios)
	}
}

func TestOnlyTheChosenRowsAreRunAndBatchesCountInFull(t *testing.T) {
	l := &lab{options: options{Rounds: 1, rows: regexp.MustCompile("^jobs/b$")}, section: &section{Name: "jobs"}}
	at := func(rate float64) side {
		return side{run: func(context.Context) (loadgen.Result, error) { return loadgen.Result{PerSecond: rate, Seconds: 1}, nil }}
	}
	unwanted := side{run: func(context.Context) (loadgen.Result, error) { return loadgen.Result{}, errors.New("row a was run") }}
	err := l.amongPeers(t.Context(), at(6), pairing{figure{Row: "a"}, unwanted}, pairing{figure{Row: "b"}, at(1).inBatches(3)})
	if err != nil || len(l.section.Figures) != 1 || l.section.Figures[0].Ratio != 2 {
		t.Errorf("got %+v, %v", l.section.Figures, err)
	}
}

func TestNumbersKeepThreeDigitsAndNoExponent(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 0.1234: "0.123", 12.34: "12.3", 999.4: "999", 999.6: "1,000", 1234567: "1,234,567"} {
		got := number(v)
		if got != want {
			t.Errorf("number(%v) = %s, want %s", v, got, want)
		}
	}
}

func TestSidesTakeTurnsToGoFirst(t *testing.T) {
	var order []string
	taking := func(label string, rate float64) side {
		return side{label: label, run: func(context.Context) (loadgen.Result, error) {
			order = append(order, label)
			return loadgen.Result{PerSecond: rate, Seconds: 1}, nil
		}}
	}
	l := &lab{options: options{Rounds: 2}}
	rates, err := l.compare(t.Context(), "row", taking("a", 1), taking("b", 2))
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(order, []string{"a", "b", "b", "a"}) || !slices.Equal(rates[1].Samples, []float64{2, 2}) {
		t.Errorf("ran %v, and b has %v", order, rates[1].Samples)
	}
}

func TestAStallThatOutlastsItsEventIsCountedInFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stall := make(chan time.Duration, 1)
		stall <- 9 * time.Second // before the event, so it does not count
		write := func(context.Context, int, int) error {
			select {
			case d := <-stall:
				time.Sleep(d)
			default:
				time.Sleep(time.Millisecond)
			}
			return nil
		}
		w, during, err := underWrites(t.Context(), 3, write, func(context.Context) error {
			stall <- 4 * time.Second
			return nil
		})
		got := w.longest(during)
		if err != nil || got != 4000 {
			t.Errorf("the longest write took %v ms (%v), want 4000", got, err)
		}
	})
}

func TestAFailedWriteFailsTheRun(t *testing.T) {
	broken := errors.New("broken")
	write := func(context.Context, int, int) error { return broken }
	if _, _, err := underWrites(t.Context(), 2, write, func(context.Context) error { return nil }); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestASnapshotLastsUntilItReplacesTheOldOne(t *testing.T) {
	dir, start := t.TempDir(), time.Now()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	old := filepath.Join(dir, "checkpoint-01")
	must(os.WriteFile(old, nil, 0o600))
	w := watchCheckpoints(dir)
	look := func(second time.Duration, want bool) {
		got := w.look(start.Add(second * time.Second))
		if got != want {
			t.Fatalf("at second %d, finished is %v", second, got)
		}
	}
	look(0, false)
	look(1, false)
	must(os.WriteFile(filepath.Join(dir, "checkpoint-02"), []byte("x"), 0o600))
	look(2, false)
	look(3, false)
	must(os.Remove(old))
	look(4, true)
	look(5, true)
	got, want := w.span.length(), 2*time.Second+beforeFile
	if got != want {
		t.Errorf("it lasted %v, want %v", got, want)
	}
}

func TestAFailedScenarioLeavesNothing(t *testing.T) {
	var p *process
	broken := errors.New("broken")
	err := inLab(t.Context(), options{}, new(section), func(_ context.Context, l *lab) (err error) {
		p, err = l.start("no address", "sleep", "60")
		if err != nil {
			return err
		}
		return broken
	})
	if !errors.Is(err, broken) {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Dir(p.dir)); !errors.Is(err, os.ErrNotExist) || (group{p}).running() == nil {
		t.Errorf("the directory (%v) or the process is left", err)
	}
}

func TestThePlotsBarsAreInProportion(t *testing.T) {
	var figures []figure
	for _, rate := range []float64{1, 4} {
		figures = append(figures, figure{About: "<&>", Ours: seriesOf("", rate), Beside: seriesOf("", 2), Target: ratioAtLeast(1)}.judged())
	}
	var svg struct {
		Rects []struct {
			Width string `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal(plot(figures), &svg); err != nil {
		t.Fatal(err)
	}
	bars := svg.Rects[1:]
	if len(bars) != 2 || bars[0].Width != "92.5" || bars[1].Width != "370.0" {
		t.Errorf("the bars are %v", bars)
	}
}
