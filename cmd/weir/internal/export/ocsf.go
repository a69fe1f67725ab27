package export

import (
	"cmp"
	"io"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

const (
	ocsfVersion = "1.1.0"

	findingsCategory, detectionFinding, createActivity = 2, 2004, 1
	newStatus, ruleAnalytic                            = 1, 1
)

// object is an OCSF object. The encoder sorts its attributes.
type object = map[string]any

// enum is a value of an OCSF enumeration, with its caption.
type enum struct {
	id      int
	caption string
}

var (
	severities = map[events.Severity]enum{
		events.Informational: {1, "Informational"}, events.Low: {2, "Low"}, events.Medium: {3, "Medium"},
		events.High: {4, "High"}, events.Critical: {5, "Critical"},
	}
	actions = map[events.Verdict]enum{events.Allow: {1, "Allowed"}, events.Ask: {2, "Denied"}, events.Block: {2, "Denied"}}
	// 99 is Other, whose caption is the product's own.
	dispositions = map[events.Verdict]enum{events.Allow: {1, "Allowed"}, events.Ask: {99, "Asked"}, events.Block: {2, "Blocked"}}
)

// OCSF writes each detection as one line of JSON: a Detection Finding with the
// Security Control profile.
type OCSF struct {
	*listing.Writer[object]
	version string
}

// NewOCSF returns a writer whose findings name this version of Weir.
func NewOCSF(w io.Writer, version string) *OCSF {
	return &OCSF{listing.New[object](w, true, nil), version}
}

// Write adds a detection, which may not be written until Flush.
func (o *OCSF) Write(d events.Detection) error {
	// The event's id sets apart the rows of different ledgers.
	uid := strconv.FormatInt(d.Seq, 10) + "-" + d.EventID
	finding := object{
		"category_uid": findingsCategory, "category_name": "Findings",
		"class_uid": detectionFinding, "class_name": "Detection Finding",
		"activity_id": createActivity, "activity_name": "Create",
		"type_uid": detectionFinding*100 + createActivity, "type_name": "Detection Finding: Create",
		"status_id": newStatus, "status": "New",
		"time": d.Time.UnixMilli(), "count": min(d.Count, math.MaxInt32), "message": cmp.Or(d.Reason, d.Error),
		"metadata": object{
			"version": ocsfVersion, "profiles": []string{"security_control"}, "uid": uid, "correlation_uid": d.EventID, "tenant_uid": d.Corp,
			"product": object{"name": "Weir", "vendor_name": "Weir", "version": o.version},
		},
		"finding_info": object{
			"uid": uid, "title": d.Rule, "types": d.Tags,
			"analytic": object{"type_id": ruleAnalytic, "type": "Rule", "uid": d.Rule, "name": d.Rule, "version": d.Revision},
		},
		"resources": []object{{"type": "vm", "uid": d.VM, "name": d.VM, "group": object{"name": d.Profile}}},
		"unmapped":  d.Match,
	}
	for name, value := range map[string]enum{"severity": severities[d.Severity], "action": actions[d.Verdict], "disposition": dispositions[d.Verdict]} {
		finding[name+"_id"], finding[name] = value.id, cmp.Or(value.caption, "Unknown")
	}
	if d.Event != nil {
		finding["evidences"] = []object{evidence(d.Event)}
	}
	return o.Writer.Write(finding)
}

// evidence is the whole event, and again in OCSF's terms the parts that have some.
func evidence(e *events.SecurityEvent) object {
	found := object{"data": e}
	if e.ClientIP != "" {
		found["src_endpoint"] = object{"ip": e.ClientIP}
	}
	if e.User != "" {
		found["actor"] = object{"user": object{"name": e.User}}
	}
	switch {
	case e.DNS != nil:
		if name := hostname(e.DNS.QName); name != "" {
			found["query"] = object{"hostname": name, "type": e.DNS.QType}
		}
	case e.HTTP != nil && e.HTTP.Host != "":
		found["dst_endpoint"] = endpoint(e.HTTP.Host, e.HTTP.Port)
	case e.Net != nil && e.Net.Host != "":
		found["dst_endpoint"] = endpoint(e.Net.Host, e.Net.Port)
	case e.MCP != nil:
		found["api"] = object{"operation": cmp.Or(e.MCP.Tool, e.MCP.Method), "service": object{"name": e.MCP.Server}}
	case e.Plugin != nil:
		found["api"] = object{"operation": e.Plugin.Operation, "service": object{"name": e.Plugin.Name}}
	}
	return found
}

var hostLabel = lazy.Regexp(`^[a-zA-Z0-9]([a-zA-Z0-9-]*[a-zA-Z0-9])?$`)

// hostname is the longest ending of a name that OCSF takes for a host name, which
// has only letters, digits and inner hyphens in its labels.
func hostname(name string) string {
	labels := strings.Split(name, ".")
	first := len(labels)
	for first > 0 && hostLabel.MatchString(labels[first-1]) {
		first--
	}
	return strings.Join(labels[first:], ".")
}

func endpoint(host string, port int64) object {
	named := object{"hostname": host}
	if _, err := netip.ParseAddr(host); err == nil {
		named = object{"ip": host}
	} else if hostname(host) != host {
		named = object{"name": host}
	}
	if port != 0 {
		named["port"] = port
	}
	return named
}
