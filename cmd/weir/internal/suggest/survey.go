// Package suggest writes a rule file that fits recorded work.
//
// It promises that the rules admit the events that they were learnt from, that nothing
// is learnt from a domain or key that was refused, and that a guest's text is only ever
// data in the file. A refusal also discredits what came before it, so there are two passes:
// a [Survey] finds the refusals and copies the other events to a spool, and
// [Survey.Suggest] learns from the spool. Memory does not grow with the input.
package suggest

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/weir/weir/engine/replay"
	"github.com/weir/weir/events"
)

// maxProfiles is how many profiles get rules. The events of further ones are left out.
const maxProfiles = 100

// Survey is the first pass over a recording.
type Survey struct {
	spool    *bufio.Writer
	profiles map[string]bool
	refusals refusals
	// pastProfiles counts the events of the profiles that there was no room for.
	pastProfiles int64
	summary      replay.Summary
}

// NewSurvey returns a survey that writes to spool what the second pass needs.
func NewSurvey(spool io.Writer) *Survey {
	return &Survey{spool: bufio.NewWriterSize(spool, 64<<10), profiles: map[string]bool{}, refusals: newRefusals()}
}

// Add takes a step of a replay under the rules whose refusals are not to be learnt.
func (s *Survey) Add(step *replay.Step) error {
	e := step.Event
	if e == nil || trafficOf(e) == "" && e.Type != events.VMEnd {
		return nil
	}
	if len(s.profiles) < maxProfiles && e.Type != events.VMEnd {
		s.profiles[e.Profile] = true
	}
	switch {
	case !step.Decision.Allowed():
		return s.refusals.add(e, &step.Decision)
	case !s.profiles[e.Profile] && e.Type != events.VMEnd:
		s.pastProfiles++
		return nil
	}
	line, err := essentials(e).AppendJSON(s.spool.AvailableBuffer())
	if err == nil {
		_, err = s.spool.Write(append(line, '\n'))
	}
	return spoolError(err)
}

// Finish ends the pass, with the summary of its replay.
func (s *Survey) Finish(summary replay.Summary) error {
	if s.summary = summary; len(s.profiles) == 0 {
		return errors.New("the recording has no DNS query, HTTP request, tool call or model call to learn from")
	}
	return spoolError(s.spool.Flush())
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep a temporary copy of the events: %w", err)
}

// essentials is the part of an event that the suggested rules read.
func essentials(e *events.SecurityEvent) *events.SecurityEvent {
	kept := &events.SecurityEvent{Type: e.Type, ID: e.ID, Time: e.Time, Corp: e.Corp, Profile: e.Profile, VM: e.VM, Model: e.Model, Net: e.Net}
	switch {
	case e.DNS != nil:
		kept.DNS = &events.DNS{QName: e.DNS.QName, Search: e.DNS.Search}
	case e.HTTP != nil:
		kept.HTTP = &events.HTTP{Host: e.HTTP.Host}
	case e.MCP != nil:
		kept.MCP = &events.MCP{Server: e.MCP.Server, Method: e.MCP.Method, Tool: e.MCP.Tool}
	case e.Net != nil && e.Labels["provider"] != "":
		kept.Labels = map[string]string{"provider": e.Labels["provider"]}
	}
	return kept
}
