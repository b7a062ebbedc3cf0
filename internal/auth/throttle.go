package auth

import (
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"
)

const (
	// A client may fail freeFailures times at once, and then once a failureCost.
	freeFailures = 10
	failureCost  = 6 * time.Second
	mostClients  = 4096
	// evictionSample is how many clients are compared to make room for one.
	evictionSample = 8
)

// throttle holds, for each client that has failed, the time by which it will
// have paid for that. Success pays nothing off, or a guesser could hide behind
// an honest client on its address.
type throttle struct {
	mu    sync.Mutex
	debts map[netip.Addr]time.Time
}

// admit settles a guess. A client that must wait does not learn if it was right.
func (t *throttle) admit(client netip.Addr, right bool) (wait time.Duration, admitted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	paid, known := t.debts[client]
	debt := max(paid.Sub(now), 0)
	if wait = debt - (freeFailures-1)*failureCost; wait > 0 {
		return wait, false
	}
	if right {
		return 0, true
	}
	if t.debts == nil {
		t.debts = map[netip.Addr]time.Time{}
	}
	if !known && len(t.debts) >= mostClients {
		t.evict()
	}
	t.debts[client] = now.Add(debt + failureCost)
	return 0, false
}

// evict forgets the client that owes least, of a few taken at random.
func (t *throttle) evict() {
	var least netip.Addr
	seen := 0
	for client, paid := range t.debts {
		if seen == 0 || paid.Before(t.debts[least]) {
			least = client
		}
		seen++
		if seen == evictionSample {
			break
		}
	}
	delete(t.debts, least)
}

// clientOf returns a request's IPv4 address, or its IPv6 /64, which is what one
// subscriber holds. imaphook serves no TLS, so an https public URL means a proxy:
// only then, and from a nearby peer, is the end of X-Forwarded-For believed.
func clientOf(r *http.Request, publicURL string) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	client := peer.Addr().Unmap()
	if strings.HasPrefix(publicURL, "https:") && (client.IsLoopback() || client.IsPrivate()) {
		hops := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
		if last, err := netip.ParseAddr(strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])); err == nil {
			client = last.Unmap()
		}
	}
	if client.Is6() {
		return netip.PrefixFrom(client, 64).Masked().Addr()
	}
	return client
}
