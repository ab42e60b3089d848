package main

import (
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// bar shows progress on standard error, if that is a terminal.
type bar struct {
	label   string
	inBytes bool
	hidden  bool
	drawn   *progressbar.ProgressBar
	total   int64
}

func newBar(label string) *bar { return &bar{label: label, hidden: !isTerminal(os.Stderr)} }

func newBytesBar(label string) *bar {
	b := newBar(label)
	b.inBytes = true
	return b
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// set is a clusterops.Progress. With no total, the bar only spins and counts.
func (b *bar) set(done, total int64) {
	if b.hidden {
		return
	}
	// Totals are estimates, and a bar that reaches its end is never drawn again.
	total = max(total, 0)
	if total == 0 {
		total = -1
	} else {
		done = min(done, total-1)
	}
	if b.drawn != nil && (total < 0) != (b.total < 0) {
		b.clear()
	}
	if b.drawn == nil {
		b.drawn = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(b.label),
			progressbar.OptionShowBytes(b.inBytes), progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetWidth(20),
			progressbar.OptionSetSpinnerChangeInterval(0))
	} else if total != b.total {
		b.drawn.ChangeMax64(total)
	}
	b.total = total
	_ = b.drawn.Set64(done) // a bar that cannot be drawn is no reason to stop
}

// clear removes the bar from the screen.
func (b *bar) clear() {
	if b.drawn != nil {
		_ = b.drawn.Clear()
		b.drawn = nil
	}
}
