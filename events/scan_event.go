package events

// scan reads data into the parser's event, and reports whether it was a plain one.
func (p *Parser) scan(data []byte) bool {
	if len(data) > maxPlain {
		return false
	}
	s, e := scanner{text: string(data)}, &p.event
	*e = SecurityEvent{}
	s.object(func(name string) {
		switch name {
		case "type":
			e.Type = Type(s.string())
		case "id":
			e.ID = s.string()
		case "time":
			e.Time = s.time()
		case "corp":
			e.Corp = s.string()
		case "profile":
			e.Profile = s.string()
		case "vm":
			e.VM = s.string()
		case "user":
			e.User = s.string()
		case "client_ip":
			e.ClientIP = s.string()
		case "credential":
			e.Credential = s.string()
		case "origin":
			e.Origin = s.string()
		case "labels":
			e.Labels = s.stringMap()
		case "dns":
			e.DNS = s.dns(blank(&p.dns))
		case "http":
			e.HTTP = s.http(blank(&p.http))
		case "net":
			e.Net = s.net(blank(&p.net))
		case "ws":
			e.WS = s.ws(blank(&p.ws))
		case "mcp":
			e.MCP = s.mcp(blank(&p.mcp))
		case "model":
			e.Model = s.model(blank(&p.model))
		case "plugin":
			e.Plugin = s.plugin(blank(&p.plugin))
		case "signal":
			e.Signal = s.signal(blank(&p.signal))
		default:
			s.failed = true
		}
	})
	return s.finished()
}

// blank returns the body emptied, or a new one if there is none yet.
func blank[T any](body **T) *T {
	var zero T
	*ensure(body) = zero
	return *body
}

func (s *scanner) dns(d *DNS) *DNS {
	s.object(func(name string) {
		switch name {
		case "qname":
			d.QName = s.string()
		case "qtype":
			d.QType = s.string()
		case "domain":
			d.Domain = s.string()
		case "subdomain":
			d.Subdomain = s.string()
		case "search":
			d.Search = s.string()
		default:
			s.failed = true
		}
	})
	return d
}

func (s *scanner) http(h *HTTP) *HTTP {
	s.object(func(name string) {
		switch name {
		case "method":
			h.Method = s.string()
		case "host":
			h.Host = s.string()
		case "port":
			h.Port = s.whole()
		case "path":
			h.Path = s.string()
		case "query":
			h.Query = s.string()
		case "bytes":
			h.Bytes = s.whole()
		case "domain":
			h.Domain = s.string()
		case "unsized":
			h.Unsized = s.flag()
		case "body":
			h.Body = s.string()
		default:
			s.failed = true
		}
	})
	return h
}

func (s *scanner) net(n *Net) *Net {
	s.object(func(name string) {
		switch name {
		case "host":
			n.Host = s.string()
		case "port":
			n.Port = s.whole()
		case "sent":
			n.Sent = s.whole()
		case "received":
			n.Received = s.whole()
		case "domain":
			n.Domain = s.string()
		default:
			s.failed = true
		}
	})
	return n
}

func (s *scanner) ws(w *WS) *WS {
	s.object(func(name string) {
		switch name {
		case "connection":
			w.Connection = s.string()
		case "bytes":
			w.Bytes = s.whole()
		default:
			s.failed = true
		}
	})
	return w
}

func (s *scanner) mcp(m *MCP) *MCP {
	s.object(func(name string) {
		switch name {
		case "server":
			m.Server = s.string()
		case "method":
			m.Method = s.string()
		case "tool":
			m.Tool = s.string()
		case "arguments":
			m.Arguments = map[string]any{}
			s.object(func(name string) { m.Arguments[name] = s.string() })
		default:
			s.failed = true
		}
	})
	return m
}

func (s *scanner) model(m *Model) *Model {
	s.object(func(name string) {
		switch name {
		case "call":
			m.Call = s.string()
		case "provider":
			m.Provider = s.string()
		case "name":
			m.Name = s.string()
		case "input_tokens":
			m.InputTokens = s.whole()
		case "max_output_tokens":
			m.MaxOutputTokens = s.whole()
		case "output_tokens":
			m.OutputTokens = s.whole()
		case "cache_read_tokens":
			m.CacheReadTokens = s.whole()
		case "cache_write_tokens":
			m.CacheWriteTokens = s.whole()
		default:
			s.failed = true
		}
	})
	return m
}

func (s *scanner) plugin(p *Plugin) *Plugin {
	s.object(func(name string) {
		switch name {
		case "name":
			p.Name = s.string()
		case "operation":
			p.Operation = s.string()
		default:
			s.failed = true
		}
	})
	return p
}

func (s *scanner) signal(signal *Signal) *Signal {
	s.object(func(name string) {
		switch name {
		case "name":
			signal.Name = s.string()
		case "value":
			signal.Value = s.number()
		default:
			s.failed = true
		}
	})
	return signal
}
