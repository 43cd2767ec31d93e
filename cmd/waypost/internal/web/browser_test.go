//go:build browser

package web

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
	"github.com/waypost/waypost/records"
)

// tab is a page in a browser of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func browse(t *testing.T, s *Server, fragment string) tab {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatalf("these tests need chromium on PATH: %v", err)
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.WSURLReadTimeout(gatewaytest.Timeout), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	for _, flag := range []string{"disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update", "disable-sync"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1200, 900), chromedp.Navigate("http://"+s.Addr().String()+"/"+fragment))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b tab, format string, args ...any) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	if err != nil {
		b.t.Fatal(err)
	}
	return value
}

// await waits until an expression is true.
func (b tab) await(format string, args ...any) {
	b.t.Helper()
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(gatewaytest.Timeout); !evaluate[bool](b, "Boolean("+format+")", args...); <-tick.C {
		if time.Now().After(deadline) {
			b.t.Fatalf("gave up waiting for %s. The page says:\n%s", fmt.Sprintf(format, args...), evaluate[string](b, "document.body.innerText"))
		}
	}
}

// sees waits until an element shows some words.
func (b tab) sees(id string, words ...string) {
	b.t.Helper()
	for _, word := range words {
		b.await("document.getElementById(%q).checkVisibility() && document.getElementById(%[1]q).innerText.includes(%q)", id, word)
	}
}

// enter types into a field in place of its text, and presses Enter.
func (b tab) enter(id, text string) {
	b.t.Helper()
	b.await("document.getElementById(%q).checkVisibility()", id)
	evaluate[bool](b, "document.getElementById(%q).focus(), document.activeElement.select(), true", id)
	b.do(chromedp.KeyEvent(text + kb.Enter))
}

func TestASearchForAMACShowsTheRecordAndItsPath(t *testing.T) {
	const size = 6
	for overlay, title := range map[string]string{"chord": "Chord ring", "pastry": "Pastry prefix table", "can": "CAN zones"} {
		t.Run(overlay, func(t *testing.T) {
			network := gatewaytest.Start(t, size, waypost.Config{Overlay: overlay})
			network.Put(t, printer)
			node := network[network.Stranger(t, "00:00:5e:00:53:20")]
			b := browse(t, start(t, node, stallTimeout), "#token="+testToken)
			b.sees("picture-title", title)
			b.await("document.querySelectorAll('#members tbody tr').length === %d", size)
			b.enter("query", "00-00-5E-00-53-20")
			b.sees("answer", "1 record", "printer.example.org", "192.0.2.20", "00:00:5e:00:53:20")
			b.sees("path", "to the owner")

			// A young table may still change, and the page follows it.
			key, _ := records.ParseKey("00:00:5e:00:53:20")
			var route waypost.Route
			for deadline, same := time.Now().Add(gatewaytest.Timeout), false; !same; {
				route, _ = node.Trace(t.Context(), "", key)
				shown := evaluate[[]string](b, "[...document.querySelectorAll('#path li')].map((step) => step.title)")
				if same = len(shown) > 1 && slices.Equal(shown, route.Path); !same && time.Now().After(deadline) {
					t.Fatalf("the page shows the path %v, and the node says %v", shown, route.Path)
				}
			}
			b.await(`(() => {
				const peers = [...document.querySelectorAll('#path li')].map((step) => step.title);
				const hops = [...document.querySelectorAll('.hop .line')];
				const near = (line, along, peer, gap) => {
					const p = line.getPointAtLength(along * line.getTotalLength()), dot = document.querySelector('circle[data-peer="' + peer + '"]');
					return Math.hypot(p.x - dot.cx.baseVal.value, p.y - dot.cy.baseVal.value) < gap;
				};
				return hops.length === peers.length - 1 && hops.every((line, i) => near(line, 0, peers[i], 1) && near(line, 1, peers[i + 1], 15));
			})()`)
			b.await("document.querySelector('circle.owner').dataset.peer === %q", route.Owner)

			b.do(chromedp.EmulateViewport(340, 700))
			b.await("document.querySelector('#picture svg').viewBox.baseVal.width < 340 && document.documentElement.scrollWidth <= 340")
			if address := evaluate[string](b, "location.href"); strings.Contains(address, testToken) {
				t.Errorf("the token stays in the address %s", address)
			}
		})
	}
}

func TestAKeyIsDrawnInItsOwnersZone(t *testing.T) {
	const size = 9
	network := gatewaytest.Start(t, size, waypost.Config{Overlay: "can"})
	b := browse(t, start(t, network[0], stallTimeout), "#token="+testToken)
	b.await("document.querySelectorAll('#members tbody tr').length === %d", size)
	for i := range 30 {
		key, _ := records.ParseKey(fmt.Sprint("192.0.2.", i))
		route, err := network[0].Trace(t.Context(), "", key)
		if err != nil {
			t.Fatal(err)
		}
		evaluate[string](b, "location.hash = 'q=%s'", key.Value())
		b.sees("answer", "no record holds "+key.String())
		b.await(`(() => {
			const mark = document.querySelector('path.key')?.getBBox();
			return mark && [...document.querySelectorAll('rect[data-peer=%q]')].some((zone) => zone.isPointInFill(new DOMPoint(mark.x + 7, mark.y + 7)));
		})()`, route.Owner)
	}
}

func TestADeviceNamedWithHTMLShowsAsText(t *testing.T) {
	const name = `<img src=x onerror=alert(1)><b>bold</b>`
	network := gatewaytest.Start(t, 1, waypost.Config{Tags: map[string]string{"name": name, "site": name}})
	network.Put(t, fmt.Sprintf(`{"id": %q, "source": %[1]q, "keys": {"mac": "00:00:5e:00:53:66", "x-name": %[1]q},
		"attrs": {"name": %[1]q, %[1]q: "a\u202eb\u001b[2J"}}`, name))
	if _, err := network[0].Advertise(t.Context(), waypost.Service{Name: "web", Addr: "192.0.2.1:80", Attrs: map[string]string{"by": name}}); err != nil {
		t.Fatal(err)
	}
	b := browse(t, start(t, network[0], stallTimeout), "#token="+testToken)
	b.sees("members", name, "site="+name)
	for text, words := range map[string][]string{
		"00:00:5e:00:53:66": {"id " + name, "source " + name, `a\u202eb\u001b[2J`},
		"web":               {"1 provider of web", "by=" + name},
		name:                {"not an identifier", "<img src=x"},
	} {
		b.enter("query", text)
		b.sees("answer", words...)
		if made := evaluate[int](b, "[...document.querySelectorAll('*')].filter((e) => e.matches('[onerror]') || e.textContent === 'bold').length"); made > 0 {
			t.Errorf("the search for %s made %d elements from a name", text, made)
		}
	}
}

func TestThePageAsksForTheTokenSearchesEveryWayAndSaysWhenItsNodeIsGone(t *testing.T) {
	network := gatewaytest.Start(t, 2, waypost.Config{})
	network.Put(t, printer, `{"keys": {"dns": "mast.example.org", "gps": "50.1,14.4"}}`, `{"keys": {"ip": "192.0.2.20", "dns": "far.example.org"}, "scope": "north"}`)
	if _, err := network[1].Advertise(t.Context(), waypost.Service{Name: "print", Addr: "192.0.2.20:631"}); err != nil {
		t.Fatal(err)
	}
	s := start(t, network[0], stallTimeout)
	b := browse(t, s, "#q=192.0.2.20")
	b.enter("token", "not-the-token")
	b.sees("refused", "refused that token")
	b.enter("token", testToken)
	b.sees("answer", "printer.example.org")
	b.sees("services", "print")
	for _, search := range [][2]string{
		{"*.example.org", "2 records"},
		{"192.0.2.0/24", "printer.example.org"},
		{"50.101,14.4 within 1km", "mast.example.org"},
		{"00:00:5e", "printer.example.org"},
		{"service:print", "192.0.2.20:631"},
		{"192.0.2.300", "from 0 to 255"},
		{"192.0.2.20", "printer.example.org"},
	} {
		b.enter("query", search[0])
		b.sees("answer", search[1])
	}
	b.enter("scope", "north")
	b.sees("answer", "far.example.org")
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	b.sees("notices", "does not answer")
}

func TestThePageShowsAnUnreachableMember(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	b := browse(t, start(t, network[0], stallTimeout), "#token="+testToken)
	b.sees("summary", "ready")
	lost := network.LoseMember(t)
	b.sees("summary", "degraded", "1 unreachable")
	b.sees("notices", lost, "waypost forget")
	b.sees("members", "unreachable", lost[len(lost)-12:])
}
