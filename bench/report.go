package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
)

// A report is all that a run measured. Its JSON form is the results file.
type report struct {
	Format   int        `json:"format"`
	Time     time.Time  `json:"time"`
	Machine  string     `json:"machine"`
	Versions []string   `json:"versions"`
	Options  options    `json:"options"`
	Sections []*section `json:"scenarios"`
}

// A section is what one scenario measured, before it failed if it did.
type section struct {
	Name    string   `json:"name"`
	About   string   `json:"about"`
	Figures []figure `json:"figures"`
	Error   string   `json:"error,omitempty"`
}

func newReport(o options) *report {
	r := &report{Format: 1, Time: time.Now().UTC().Truncate(time.Second), Machine: machine(), Options: o}
	r.Versions = []string{runtime.Version()}
	for _, p := range [][2]string{{"tsd", o.tsd}, {"Redis", "redis-server"}, {"etcd", "etcd"}, {"NATS", "nats-server"}} {
		v := version(p[1])
		if v != "" {
			r.Versions = append(r.Versions, p[0]+" "+v)
		}
	}
	return r
}

// machine describes the hardware, and how busy it is already.
func machine() string {
	text := fmt.Sprintf("%s/%s, %d cores", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	fs, err := procfs.NewDefaultFS()
	if err != nil {
		return text
	}
	cpus, _ := fs.CPUInfo()
	if len(cpus) > 0 && cpus[0].ModelName != "" {
		text += " of " + cpus[0].ModelName
	}
	busy, err := fs.LoadAvg()
	if err == nil {
		text += fmt.Sprintf(", load average %.1f at the start", busy.Load1)
	}
	return text
}

func version(binary string) string {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	out, _ := exec.CommandContext(ctx, binary, "--version").Output()
	return string(regexp.MustCompile(`\d+\.\d+\.\d+\S*`).Find(out))
}

func (r *report) markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s.\n%s. Three replicas each, on loopback.\n", r.Machine, strings.Join(r.Versions, ", "))
	fmt.Fprintf(&b, "A rate is the median of %d × %v, and a ratio of rates the median of the rounds' ratios, with the range in brackets.\nA target that is not a ratio must hold for every sample.\n", r.Options.Rounds, r.Options.Duration)
	for _, s := range r.Sections {
		fmt.Fprintf(&b, "\n### %s: %s\n", s.Name, s.About)
		writeFigures(&b, s.Figures)
		writeTrials(&b, s.Figures)
		if s.Error != "" {
			fmt.Fprintf(&b, "\n**Failed:** %q\n", s.Error)
		}
	}
	return b.String()
}

func writeFigures(b *strings.Builder, figures []figure) {
	var rows [][]string
	for _, f := range figures {
		var beside, ratio, goal, met string
		if f.Beside != nil {
			beside, ratio = f.Beside.Label+": "+f.Beside.text(f.Unit), fmt.Sprintf("%.2f×", f.Ratio)
		}
		if len(f.Ratios) > 1 {
			ratio += fmt.Sprintf(" (%.2f–%.2f)", slices.Min(f.Ratios), slices.Max(f.Ratios))
		}
		if f.Target != nil {
			goal, met = f.Target.text(f.Unit), "**no**"
			if f.Target.Met {
				met = "yes"
			}
		}
		rows = append(rows, []string{f.Row, f.About, f.Ours.text(f.Unit), beside, ratio, goal, met})
	}
	writeTable(b, []string{"row", "what", "tsd", "beside", "ratio", "target", "met"}, rows)
}

// writeTrials shows the latency and the cost behind each rate.
func writeTrials(b *strings.Builder, figures []figure) {
	var rows [][]string
	for _, f := range figures {
		for _, s := range []*series{f.Ours, f.Beside} {
			if s == nil || s.Trials == nil {
				continue
			}
			var columns [4][]float64
			for _, t := range s.Trials {
				for i, v := range [4]float64{t.P50, t.P99, t.ServerCPU, t.ClientCPU} {
					columns[i] = append(columns[i], v)
				}
			}
			row := []string{f.Row, s.Label}
			for _, c := range columns {
				cell := "" // A worker's latency is not measured.
				if median(c) > 0 {
					cell = number(median(c))
				}
				row = append(row, cell)
			}
			rows = append(rows, row)
		}
	}
	writeTable(b, []string{"µs an operation", "side", "p50", "p99", "servers' CPU", "client's CPU"}, rows)
}

// writeTable pads the cells, so that the table also reads well in a terminal.
func writeTable(b *strings.Builder, head []string, rows [][]string) {
	if rows == nil {
		return
	}
	widths, rule := make([]int, len(head)), make([]string, len(head))
	for _, row := range append(rows, head) {
		for i, cell := range row {
			widths[i] = max(widths[i], len([]rune(cell)))
			rule[i] = strings.Repeat("-", widths[i])
		}
	}
	b.WriteString("\n")
	for _, row := range append([][]string{head, rule}, rows...) {
		for i, cell := range row {
			fmt.Fprintf(b, "| %-*s ", widths[i], cell)
		}
		b.WriteString("|\n")
	}
}

func (s *series) text(unit string) string {
	text := number(s.Median) + " " + unit
	if len(s.Samples) > 1 {
		text += fmt.Sprintf(" (%s–%s)", number(slices.Min(s.Samples)), number(slices.Max(s.Samples)))
	}
	return text
}

// number gives three digits of a small number, and a large one whole, with commas.
func number(v float64) string {
	if v < 999.5 {
		return strconv.FormatFloat(v, 'g', 3, 64)
	}
	text := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func count(n int) string { return number(float64(n)) }

// save writes the files that the flags ask for.
func (r *report) save() error {
	var errs []error
	if r.Options.json != "" {
		text, err := json.MarshalIndent(r, "", "  ")
		if err == nil {
			err = os.WriteFile(r.Options.json, append(text, '\n'), 0o644)
		}
		errs = append(errs, err)
	}
	for _, s := range r.Sections {
		if r.Options.svg != "" && s.Name == "pairs" && s.Figures != nil {
			errs = append(errs, os.WriteFile(r.Options.svg, plot(s.Figures), 0o644))
		}
	}
	return errors.Join(errs...)
}

// failure names the scenarios that could not finish. A missed target is a result.
func (r *report) failure() error {
	var errs []error
	for _, s := range r.Sections {
		if s.Error != "" {
			errs = append(errs, fmt.Errorf("the scenario %s failed", s.Name))
		}
	}
	return errors.Join(errs...)
}
