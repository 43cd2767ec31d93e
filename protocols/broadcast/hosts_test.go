package broadcast

import (
	"fmt"
	"testing"

	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

func TestRealHostsLoseNothingWith128InFlight(t *testing.T) {
	const size, count = 6, 256
	onEachOverlay(t, func(t *testing.T, build builder) {
		hosts := p2ptest.Start(t, size)
		topics, recorders := make([]*Topics, size), make([]*recorder, size)
		for i, h := range hosts {
			first := hosts[0].Self()
			err := h.Do(func(task *wire.Task) error {
				o := build(h.Env())
				topics[i], recorders[i] = NewTopics(NewTree(h.Env(), o)), newRecorder()
				overlays.Maintain(h.Env(), o, "test", nil)
				if i == 0 {
					o.Create()
				} else if err := o.Join(task, first); err != nil {
					return err
				}
				_, err := topics[i].Listen(task, topic, recorders[i])
				return err
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		sendAll := func(from, want int) {
			err := hosts[0].Do(func(task *wire.Task) error {
				task.Each(count, 128, func(task *wire.Task, i int) {
					result, err := topics[0].Send(task, topic, fmt.Appendf(nil, "%08d", from+i))
					if err != nil || result != (Result{want, true}) {
						t.Errorf("message %d: %+v, %v", from+i, result, err)
					}
				})
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		sendAll(0, size)
		if err := hosts[size-1].Close(); err != nil {
			t.Fatal(err)
		}
		sendAll(count, size-1)
		for i, h := range hosts[:size-1] {
			h.Run(func(*wire.Env) { recorders[i].check(t, i, 2*count) })
		}
	})
}
