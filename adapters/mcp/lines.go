package mcp

import (
	"bufio"
	"errors"
	"io"

	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

// readLine returns the next line with its ending, which the last is given if it
// has none. Of a line over maxFrame it keeps only the outline.
func readLine(from *bufio.Reader) (line []byte, oversized *jsonrpc.Outline, err error) {
	for {
		piece, err := from.ReadSlice('\n')
		if line = append(line, piece...); oversized == nil && len(line) > maxFrame {
			oversized = new(jsonrpc.Outline)
		}
		if oversized != nil {
			oversized.Add(line)
			line = line[:0]
		}
		if err == nil {
			return line, oversized, nil
		} else if !errors.Is(err, bufio.ErrBufferFull) {
			return append(line, '\n'), oversized, err
		}
	}
}

func copyLine(to io.Writer, from *bufio.Reader) error {
	for {
		piece, err := from.ReadSlice('\n')
		if _, err := to.Write(piece); err != nil {
			return err
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}
