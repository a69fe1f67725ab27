package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/events"
)

// recordFlags say whether and where weir serve keeps its events.
type recordFlags struct {
	dir  string
	size recordSize
}

func addRecordFlags(cmd *cobra.Command) *recordFlags {
	f := &recordFlags{size: 1 << 30}
	cmd.Flags().StringVar(&f.dir, "record", "", "keep every event, redacted, in this `folder`, for weir replay")
	cmd.Flags().Var(&f.size, "record-size", "the most that --record keeps, such as 500MB or 2GiB; the oldest events go first")
	cobra.CheckErr(cmd.MarkFlagDirname("record"))
	return f
}

// start returns the engine's observer, which is nil without --record.
func (f *recordFlags) start(p *process) (func(*events.SecurityEvent), error) {
	if f.dir == "" {
		return nil, nil
	}
	r, err := record.Open(record.Config{Dir: f.dir, MaxBytes: int64(f.size)})
	if err != nil {
		return nil, fmt.Errorf("--record: %w", err)
	}
	p.onStop(func(context.Context) error {
		err := r.Close()
		if dropped := r.Stats().Dropped; dropped > 0 {
			p.log.Warn().Int64("dropped", dropped).Msg("the recording has gaps")
		}
		return err
	})
	p.checks = append(p.checks, api.Check{Name: "record", Err: r.Err})
	gauge(p, "weir_record_queued", "Events not yet in the recording.", func() int64 { return r.Stats().Queued })
	count(p, "weir_record_written_total", "Events recorded.", func() int64 { return r.Stats().Written })
	count(p, "weir_record_dropped_total", "Events lost to a full queue or a failed write.", func() int64 { return r.Stats().Dropped })
	p.log.Info().Str("folder", f.dir).Stringer("size", &f.size).Msg("recording events")
	return r.Observe, nil
}

// recordSize is a number of bytes, as a flag.
type recordSize int64

var recordSizeUnits = map[string]float64{
	"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

func (s *recordSize) Set(text string) error {
	text = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "b")
	digits := strings.TrimRight(text, "kmgti")
	n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	unit, known := recordSizeUnits[text[len(digits):]]
	switch n *= unit; {
	case err != nil || !known || !(n < 1<<62):
		return errors.New("write a size like 500MB or 2GiB")
	case n < record.MinBytes:
		return errors.New("the least is 1MiB")
	}
	*s = recordSize(n)
	return nil
}

func (s *recordSize) String() string {
	if *s%(1<<20) == 0 {
		return fmt.Sprintf("%dMiB", *s>>20)
	}
	return strconv.FormatInt(int64(*s), 10)
}

func (*recordSize) Type() string { return "size" }
