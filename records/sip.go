package records

import (
	"strconv"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

// canonicalSIP gives user@host, with the port if there is one. The user keeps
// its case, as RFC 3261 asks; parameters and headers do not name the device.
func canonicalSIP(s string) (string, error) {
	fail := func(why string) (string, error) {
		return "", errkind.Invalid("%s is not a SIP address: %s", quote(s), why)
	}
	uri := strings.TrimSuffix(strings.TrimPrefix(s, "<"), ">")
	uri, ok := cutPrefixFold(uri, "sips:")
	if !ok {
		uri, _ = cutPrefixFold(uri, "sip:")
	}
	user, typedHost, ok := strings.Cut(uri, "@")
	switch {
	case !ok || user == "":
		return fail("write it as user@host")
	case strings.Contains(user, ":"):
		// The input is not repeated, since it may hold a secret.
		return "", errkind.Invalid("a SIP address has no colon before the @: leave out the password, or a scheme other than sip:")
	case !printable(user) || strings.ContainsAny(user, ` <>"`) || strings.TrimSpace(user) != user:
		return fail("its user has a space, a quote or a control character")
	}
	host := typedHost
	if i := strings.IndexAny(host, ";?"); i >= 0 {
		host = host[:i]
	}
	port := ""
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		n, err := strconv.ParseUint(host[i+1:], 10, 16)
		if err != nil {
			return fail("its port must be a number up to 65535")
		}
		host, port = host[:i], ":"+strconv.FormatUint(n, 10)
	}
	host, ok = canonicalHost(host)
	if !ok {
		return fail("its host is neither a name nor an IP address")
	}
	if host += port; host == typedHost {
		return uri, nil
	}
	return user + "@" + host, nil
}

func canonicalHost(s string) (string, bool) {
	if !strings.HasPrefix(s, "[") && !only(s, isDigit, ".") {
		name, why := parseName(s)
		return name, why == "" && !all(name, isDigit)
	}
	addr, err := canonicalIP(s)
	if strings.Contains(addr, ":") {
		addr = "[" + addr + "]"
	}
	return addr, err == nil
}
