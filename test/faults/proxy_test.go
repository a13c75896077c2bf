package faults

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// proxy stands between the sidecar and the server, to cut their connections or to stall one.
type proxy struct {
	server string

	mu       sync.Mutex
	conns    map[net.Conn]bool
	refusing bool
	trigger  []byte
	stalled  chan struct{} // closed when a connection carries trigger
	gate     chan struct{} // closed to let the answers to that connection through
}

// throughProxy makes the sidecar connect by way of a new proxy.
func (r *rig) throughProxy() *proxy {
	directory, err := os.MkdirTemp("", "proxy") // short enough for a socket
	testbed.Must(r.t, err)
	name := fmt.Sprintf(".s.PGSQL.%d", r.Cluster.Port)
	listener, err := net.Listen("unix", filepath.Join(directory, name))
	testbed.Must(r.t, err)
	p := &proxy{server: filepath.Join(r.Cluster.SocketDir(), name), conns: map[net.Conn]bool{}}
	r.t.Cleanup(func() {
		listener.Close()
		p.cut()
		os.RemoveAll(directory)
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(client)
		}
	}()
	r.sidecar.Flags = append(r.sidecar.Flags, "--dsn", r.DSN+" host="+directory)
	return p
}

func (p *proxy) serve(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("unix", p.server)
	if err != nil {
		return
	}
	defer server.Close()
	p.mu.Lock()
	refusing := p.refusing
	p.conns[client], p.conns[server] = true, true
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.conns, client)
		delete(p.conns, server)
	}()
	if refusing {
		return
	}

	gates := make(chan chan struct{}, 1)
	watch := func(data []byte) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.trigger != nil && bytes.Contains(data, p.trigger) {
			p.trigger = nil
			select {
			case <-gates: // opened before any answer came
			default:
			}
			gates <- p.gate
			close(p.stalled)
		}
	}
	go relay(client, server, func(data []byte) {
		watch(data)
		select {
		case gate := <-gates:
			<-gate
		default:
		}
	})
	relay(server, client, watch)
}

func relay(to, from net.Conn, inspect func([]byte)) {
	defer to.Close()
	for buffer := make([]byte, 64<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		inspect(buffer[:n])
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

// stallAt withholds what the server sends on the next connection to carry text, until flow, cut or
// the next stallAt.
func (p *proxy) stallAt(text string) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.gate != nil {
		close(p.gate)
	}
	p.trigger, p.stalled, p.gate = []byte(text), make(chan struct{}), make(chan struct{})
	return p.stalled
}

func (p *proxy) flow() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.gate != nil {
		close(p.gate)
	}
	p.trigger, p.gate = nil, nil
}

func (p *proxy) cut() {
	p.mu.Lock()
	for conn := range p.conns {
		conn.Close()
	}
	p.mu.Unlock()
	p.flow()
}

// refuse starts or ends an outage.
func (p *proxy) refuse(refusing bool) {
	p.mu.Lock()
	p.refusing = refusing
	p.mu.Unlock()
	if refusing {
		p.cut()
	}
}
