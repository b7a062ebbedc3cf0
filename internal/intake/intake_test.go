package intake

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/testbed"
)

// rig is a server that trusts the path /trusted, for the account that the query names. It answers with a body's length.
type rig struct {
	*testing.T
	address string
	bodies  *Bodies
	begun   atomic.Int64
}

func newRig(t *testing.T) *rig {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{T: t, address: tcp.Addr().String(), bodies: NewBodies(budget.New(0).Bodies)}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/trusted" {
			Trust(request, request.URL.RawQuery)
		}
		r.begun.Add(1)
		body, release, err := r.bodies.Read(w, request)
		defer release()
		if err != nil {
			w.WriteHeader(apierr.From(err).Status)
		}
		fmt.Fprint(w, len(body))
	})}
	go func() { _ = Serve(server, tcp) }()
	t.Cleanup(func() { server.Close() })
	return r
}

// send starts a request, which need not be whole.
func (r *rig) send(text string) net.Conn {
	c, err := net.Dial("tcp", r.address)
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { c.Close() })
	go func() { _, _ = io.WriteString(c, text) }() // A refusal may cut it short.
	return c
}

func post(path string, length, sent int) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", path, length, strings.Repeat("\n", sent))
}

func answer(c net.Conn) string {
	response, err := http.ReadResponse(bufio.NewReader(c), nil)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func (r *rig) want(what, request, start string) {
	r.Helper()
	if got := answer(r.send(request)); !strings.HasPrefix(got, start) {
		r.Errorf("%s: got %q, want %q", what, got, start)
	}
}

func TestStrangersCannotTakeTheRoomOfOtherBodies(t *testing.T) {
	r := newRig(t)
	unfinished := r.send(strings.Replace(post("/", LargestBody, 0), "Host", "Expect: 100-continue\r\nHost", 1))
	if got := answer(unfinished); got != "100 " { // It is asked for once it has room.
		t.Fatal(got)
	}
	r.want("another large one", post("/", LargestBody, 10), "503")
	r.want("a small one", post("/", freeBody, freeBody), "200 16384")
	r.want("one with credentials", post("/trusted", LargestBody, LargestBody), "200 1048576")
	r.want("one past the limit", post("/trusted", LargestBody+1, LargestBody+1), "413")
	chunked := func(size int) string {
		return fmt.Sprintf("POST /trusted HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", size, strings.Repeat("a", size))
	}
	r.want("one of unknown length", chunked(LargestBody), "200 1048576")
	r.want("such a one past the limit", chunked(LargestBody+1), "413")
	unfinished.Close()
	testbed.Until(t, "the room to be free", func() bool { return answer(r.send(post("/", 2*freeBody, 2*freeBody))) == "200 32768" })
}

func TestIdleConnectionsAndThoseBeyondAnAccountsShareGiveWay(t *testing.T) {
	r := newRig(t)
	var open []net.Conn
	begin := func(path string) {
		open = append(open, r.send(post(path, 1, 0)))
		testbed.Until(t, "it to be under way", func() bool { return r.begun.Load() == int64(len(open)) })
	}
	finish := func(c net.Conn) string {
		fmt.Fprint(c, "a")
		return answer(c)
	}
	begin("/trusted?modest")
	begin("/trusted?modest")
	if got := finish(open[1]); got != "200 1" {
		t.Fatal(got)
	}
	for len(open) < MostConnections {
		begin("/trusted?greedy")
	}
	for range 2 {
		testbed.Until(t, "a connection to give way", func() bool { return answer(r.send(post("/trusted?third", 0, 0))) == "200 0" })
	}
	if _, err := open[1].Read(make([]byte, 1)); err == nil {
		t.Error("the idle one is still open")
	}
	cutOff := 0
	for i, c := range open {
		if i == 1 || finish(c) == "200 1" {
			continue
		}
		cutOff++
		if i < MostConnections/4 {
			t.Errorf("request %d was cut off, though it is within its account's share", i)
		}
	}
	if cutOff != 1 {
		t.Errorf("%d requests were cut off, want 1", cutOff)
	}
}

func TestAConnectionIsRefusedWhileNoneCanGiveWay(t *testing.T) {
	full := table{open: MostConnections}
	if _, ok := full.add(&conn{}); ok {
		t.Error("it was admitted")
	}
}

func TestAHeaderOfManyLinesIsRefused(t *testing.T) {
	r := newRig(t)
	header := func(lines int) string {
		return "GET / HTTP/1.1\r\nHost: x\r\n" + strings.Repeat("Name: some value of a usual length\r\n", lines) + "\r\n"
	}
	r.want("at the limit", header(mostHeaderLines-2), "200")
	r.want("past it", header(400), "400")
}
