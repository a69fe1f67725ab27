package events

// scanEvent returns nil unless data is a plain event.
func scanEvent(data []byte) *SecurityEvent {
	if len(data) > maxPlain {
		return nil
	}
	s, e := scanner{text: string(data)}, new(SecurityEvent)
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
			e.DNS = s.dns()
		case "http":
			e.HTTP = s.http()
		case "net":
			e.Net = s.net()
		case "ws":
			e.WS = s.ws()
		case "mcp":
			e.MCP = s.mcp()
		case "model":
			e.Model = s.model()
		case "plugin":
			e.Plugin = s.plugin()
		case "signal":
			e.Signal = s.signal()
		default:
			s.failed = true
		}
	})
	if !s.finished() {
		return nil
	}
	return e
}

func (s *scanner) dns() *DNS {
	d := new(DNS)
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

func (s *scanner) http() *HTTP {
	h := new(HTTP)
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
		case "body":
			h.Body = s.string()
		default:
			s.failed = true
		}
	})
	return h
}

func (s *scanner) net() *Net {
	n := new(Net)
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

func (s *scanner) ws() *WS {
	w := new(WS)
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

func (s *scanner) mcp() *MCP {
	m := new(MCP)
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

func (s *scanner) model() *Model {
	m := new(Model)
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

func (s *scanner) plugin() *Plugin {
	p := new(Plugin)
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

func (s *scanner) signal() *Signal {
	signal := new(Signal)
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
