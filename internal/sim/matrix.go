package sim

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Limits on a matrix file.
const (
	maxSites       = 8192
	maxMatrixBytes = 1 << 30
	maxLineBytes   = 1 << 20
	maxRoundTripMs = 60_000
)

// Matrix is measured round trips between sites. Hosts are dealt out to the sites
// in a random order, so with more hosts than sites some share one. Two of those
// are as far apart as their site is from its nearest other site: no delay is made
// up, and none is shorter than one that was measured.
type Matrix struct {
	delays [][]time.Duration // one way; the diagonal holds the least of its row
	site   []int             // by host
}

// ReadMatrix reads a square CSV of round trips in milliseconds, with no header.
// An error names the line at fault.
func ReadMatrix(seed uint64, r io.Reader) (*Matrix, error) {
	file := csv.NewReader(&boundedLines{r: r})
	file.FieldsPerRecord, file.ReuseRecord = -1, true
	var rows [][]time.Duration
	line := 0
	for {
		fields, err := file.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		line, _ = file.FieldPos(0)
		row, err := matrixRow(fields, rows)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		rows = append(rows, row)
	}
	switch {
	case len(rows) == 0:
		return nil, errors.New("it is empty, but should hold a square of round trips in milliseconds")
	case len(rows) < len(rows[0]):
		return nil, fmt.Errorf("line %d: the matrix ends after %d of its %d rows", line, len(rows), len(rows[0]))
	}
	for i, row := range rows {
		row[i] = row[(i+1)%len(row)]
		row[i] = slices.Min(row)
	}
	return &Matrix{rows, rand.New(rand.NewPCG(seed, 5)).Perm(len(rows))}, nil
}

func matrixRow(fields []string, above [][]time.Duration) ([]time.Duration, error) {
	switch {
	case len(above) > 0 && len(fields) != len(above[0]):
		return nil, fmt.Errorf("it has %d values, but the first row has %d", len(fields), len(above[0]))
	case len(fields) < 2 || len(fields) > maxSites:
		return nil, fmt.Errorf("it has %d values, but a row needs 2 to %d, with commas between them", len(fields), maxSites)
	case len(above) == len(fields):
		return nil, fmt.Errorf("the matrix has more rows than its %d columns", len(fields))
	}
	row := make([]time.Duration, len(fields))
	for i, field := range fields {
		ms, err := strconv.ParseFloat(strings.Trim(field, " \t\ufeff"), 64)
		if inRange := ms >= 0 && ms <= maxRoundTripMs; err != nil || !inRange {
			return nil, fmt.Errorf("value %d is %.40q, not a round trip of 0 to %d milliseconds", i+1, field, maxRoundTripMs)
		}
		row[i] = time.Duration(ms * float64(time.Millisecond) / 2)
	}
	return row, nil
}

// Sites returns the number of rows.
func (m *Matrix) Sites() int { return len(m.site) }

// Delay implements [Latency].
func (m *Matrix) Delay(from, to int) time.Duration {
	return m.delays[m.site[from%len(m.site)]][m.site[to%len(m.site)]]
}

// boundedLines refuses a file that is not a matrix before it fills the memory.
type boundedLines struct {
	r                    io.Reader
	lines, length, total int
}

func (b *boundedLines) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	for _, c := range p[:n] {
		if b.length++; c == '\n' {
			b.lines, b.length = b.lines+1, 0
		}
	}
	if b.total += n; b.length > maxLineBytes || b.total > maxMatrixBytes {
		return 0, fmt.Errorf("line %d: past the limit of 1 MiB for a line and 1 GiB for the file", b.lines+1)
	}
	return n, err
}
