package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/waypost/waypost"
)

const (
	membersPath = "/v1/members"
	forgetPath  = "/v1/forget"
)

func (s *server) memberRoutes() {
	s.mux.Handle("GET "+membersPath, unary(s.members))
	s.mux.Handle("POST "+forgetPath, unary(s.forget))
}

// MemberList is the list of members.
type MemberList struct {
	Members []Member `json:"members"`
}

// Member is a [waypost.Member] with its age in a unit that JSON can name.
type Member struct {
	waypost.Member
	AgeMS int64 `json:"age_ms"`
}

func (s *server) members(r *http.Request) (list MemberList, err error) {
	all, err := boolParam(r.URL.Query(), "all")
	if err != nil {
		return list, err
	}
	ask := s.node.Members
	if all {
		ask = s.node.AllMembers
	}
	members, err := ask(r.Context())
	for _, m := range members {
		list.Members = append(list.Members, Member{m, m.Age.Milliseconds()})
	}
	return list, err
}

// Members lists every member's latest status. With all, it lists the unreachable too.
func (c *Client) Members(ctx context.Context, all bool) (MemberList, error) {
	return ask[MemberList](ctx, c, request{method: http.MethodGet, path: membersPath, query: url.Values{"all": {strconv.FormatBool(all)}}})
}

type forgetRequest struct {
	PeerIDs []string `json:"peer_ids"`
}

// Forgotten counts the members that were given up.
type Forgotten struct {
	Forgotten int `json:"forgotten"`
}

func (s *server) forget(r *http.Request) (Forgotten, error) {
	body, err := readBody[forgetRequest](r, maxBody)
	if err != nil {
		return Forgotten{}, err
	}
	count, err := s.node.Forget(r.Context(), body.PeerIDs...)
	return Forgotten{count}, err
}

// Forget tells every member that some are gone for good.
func (c *Client) Forget(ctx context.Context, peerIDs []string) (Forgotten, error) {
	req, err := withJSON(http.MethodPost, forgetPath, forgetRequest{peerIDs})
	if err != nil {
		return Forgotten{}, err
	}
	return ask[Forgotten](ctx, c, req)
}
