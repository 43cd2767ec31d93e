package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// metric is a line of results.out.
type metric struct {
	TS       int64              `json:"ts"`
	Type     string             `json:"type"`
	Name     string             `json:"name"`
	Measures map[string]float64 `json:"measures"`
}

type metrics []metric

func (m *metrics) point(name string, value float64) {
	*m = append(*m, metric{time.Now().UnixNano(), "point", name, map[string]float64{"value": value}})
}

// spread records the mean, median and greatest of some values.
func (m *metrics) spread(name string, values []float64) {
	if len(values) == 0 {
		return
	}
	sum := 0.0
	for _, v := range values {
		sum += v
	}
	slices.Sort(values)
	m.point(name+"_mean", sum/float64(len(values)))
	m.point(name+"_p50", values[len(values)/2])
	m.point(name+"_max", values[len(values)-1])
}

func (m *metrics) write(dir string) error {
	if dir == "" {
		return nil
	}
	var lines bytes.Buffer
	for _, one := range *m {
		if err := json.NewEncoder(&lines).Encode(one); err != nil {
			return fmt.Errorf("metric %s: %w", one.Name, err)
		}
	}
	return os.WriteFile(filepath.Join(dir, "results.out"), lines.Bytes(), 0o644)
}

func millisecondsSince(began time.Time) float64 { return time.Since(began).Seconds() * 1000 }
