package servecmd

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/record"
)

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

// age is a flag that takes a span such as 90d. Zero is off.
type age struct {
	text string
	span time.Duration
}

func (a *age) String() string { return a.text }

func (*age) Type() string { return "age" }

func (a *age) Set(text string) error {
	if text == process.Off {
		*a = age{text: process.Off}
		return nil
	}
	span, err := api.ParseSpan(text)
	if errors.Is(err, api.ErrMonths) {
		return err
	}
	if err != nil || span == 0 {
		return errors.New("want an age above zero, such as 12h or 90d, or off")
	}
	*a = age{text, span}
	return nil
}
