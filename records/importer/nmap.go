package importer

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const (
	maxXMLDepth  = 64
	maxOpenPorts = 256
)

// scannedHost is the host element that is being read.
type scannedHost struct {
	row
	status  string
	port    string // of the port element that is being read
	open    []string
	problem error
}

// readNmap goes token by token, so that the size of a host's script output
// does not matter. encoding/xml expands no entity and fetches nothing.
func readNmap(j *job) {
	stream := &lineStream{job: j}
	dec := xml.NewDecoder(stream)
	dec.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // It is UTF-8 by now.
	var host *scannedHost
	for depth := 0; j.err == nil; stream.taken = 0 {
		token, err := dec.Token()
		if err != nil {
			j.endXML(err)
			return
		}
		switch e := token.(type) {
		case xml.StartElement:
			switch depth++; {
			case depth > maxXMLDepth:
				j.fail(errkind.Invalid("line %d: the XML nests more than %d deep", j.in.number, maxXMLDepth))
			case depth == 1 && e.Name.Local != "nmaprun":
				j.fail(errkind.Invalid("it is XML, but not from nmap -oX: its root is %s, not nmaprun", quote(e.Name.Local)))
			case depth == 2 && e.Name.Local == "host":
				host = &scannedHost{row: row{line: j.in.number}}
			case host != nil:
				host.element(e)
			}
		case xml.EndElement:
			if depth--; depth == 1 && host != nil {
				j.keepScanned(host)
				host = nil
			}
		}
	}
}

// endXML keeps the hosts of a scan that was interrupted.
func (j *job) endXML(err error) {
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		j.reject(j.in.number, "the XML breaks off here, and nothing after it was read: "+quote(syntax.Msg))
	} else if !errors.Is(err, io.EOF) {
		j.reject(j.in.number, "the XML cannot be read from here on: "+quote(err.Error()))
	}
}

func (h *scannedHost) element(e xml.StartElement) {
	get := func(name string) string {
		for _, a := range e.Attr {
			if a.Name.Local == name {
				return strings.TrimSpace(a.Value)
			}
		}
		return ""
	}
	if h.size() > 64<<10 {
		h.problem = errors.New("the host has more than 64 KiB of addresses and names")
		return
	}
	switch e.Name.Local {
	case "status":
		h.status = get("state")
	case "address":
		t := records.IP
		if get("addrtype") == "mac" {
			t = records.MAC
		}
		h.problem = cmp.Or(h.problem, h.add(t, get("addr")))
		h.setAttr("vendor", get("vendor"))
	case "hostname":
		h.addHostName(get("name"))
	case "port":
		h.port = get("portid") + "/" + get("protocol")
	case "state":
		if get("state") == "open" && len(h.open) < maxOpenPorts && len(h.port) <= len("65535/sctp") {
			h.open = append(h.open, h.port)
		}
	}
}

func (j *job) keepScanned(h *scannedHost) {
	switch {
	case h.problem != nil:
		j.reject(h.line, h.problem.Error())
	case h.status == "down":
		j.skip(h.line, "the host is down")
	default:
		r := h.row
		r.setAttr("ports", strings.Join(h.open, " "))
		j.keep(&r)
	}
}
