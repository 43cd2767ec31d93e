package dns

import (
	"strings"

	"github.com/miekg/dns"
)

// response is the answer to a question, before it is fitted to a packet.
type response struct {
	rcode                         int
	answer, authority, additional []dns.RR
	// why explains a failure to callers that use EDNS (RFC 8914).
	why *dns.EDNS0_EDE
}

func failure(rcode int, reason uint16, text string) response {
	return response{rcode: rcode, why: &dns.EDNS0_EDE{InfoCode: reason, ExtraText: text}}
}

// maxNamed is how many unreachable members a reply names, so that it fits in 512 bytes.
const maxNamed = 3

func couldNotTell(missing ...string) response {
	why := "could not tell: nodes that may know did not answer"
	if len(missing) > 0 {
		why = "could not tell: unreachable are " + strings.Join(missing[:min(len(missing), maxNamed)], ", ")
	}
	return failure(dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority, why)
}

// screen refuses a request that is not one plain question.
func screen(request *dns.Msg) (refusal response, ok bool) {
	options := 0
	for _, rr := range request.Extra {
		if rr.Header().Rrtype == dns.TypeOPT {
			options++
		}
	}
	switch {
	case request.Opcode != dns.OpcodeQuery:
		return response{rcode: dns.RcodeNotImplemented}, false
	case len(request.Question) != 1, options > 1:
		return response{rcode: dns.RcodeFormatError}, false
	case options == 1 && request.IsEdns0().Version() != 0:
		return response{rcode: dns.RcodeBadVers}, false
	}
	if q := request.Question[0]; q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR {
		return failure(dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported, "only questions of class IN are answered, and no zone is transferred"), false
	}
	return response{}, true
}

// message returns the reply to a request, in no more bytes than its sender takes.
func (r response) message(request *dns.Msg, overUDP bool) *dns.Msg {
	reply := new(dns.Msg).SetRcode(request, r.rcode)
	reply.Authoritative = r.rcode == dns.RcodeSuccess || r.rcode == dns.RcodeNameError
	reply.Answer, reply.Ns, reply.Extra, reply.Compress = r.answer, r.authority, r.additional, true
	size := dns.MinMsgSize
	if asked := request.IsEdns0(); asked != nil {
		size = min(max(int(asked.UDPSize()), size), maxUDP)
		reply.SetEdns0(maxUDP, asked.Do())
		if r.why != nil {
			reply.IsEdns0().Option = []dns.EDNS0{r.why}
		}
	}
	if !overUDP {
		size = dns.MaxMsgSize
	}
	if reply.Len() > size {
		// Dropping additional records does not count as truncation (RFC 2181, section 9).
		reply.Extra = reply.Extra[len(r.additional):]
		reply.Truncate(size)
	}
	return reply
}
