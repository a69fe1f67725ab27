package prices

import (
	"testing"

	"github.com/weir/weir/events"
)

func TestAReplyIsPricedAsTheModelThatAnswered(t *testing.T) {
	feed := tableOf(t, "["+feedOf(`"id":"router"`, `a:free 0 {"equals":"a:free"}`, `b-4.6 2 {"equals":"b-big-4.6"}`, `c 3 {"equals":"c"}`)+","+
		feedOf(`"id":"maker","model_match":{"starts_with":"m-"}`, `m-chat 4 {"equals":"m-chat"}`, `m-trial 0 {"equals":"m-trial"}`)+"]")
	table := overridden(t, feed, `models:
  - {name: own, input: 5, output: 0}
  - {name: gift, input: 0, output: 0}
  - {name: prod, priced_as: m-chat}`)
	for _, c := range []struct{ provider, asked, answered, want string }{
		{"router", "a:free", "c", "3"}, {"router", "a:free", "new", ""}, {"router", "a:free", "a", ""}, {"router", "c", "new", ""},
		{"router", "c", "c-pro", ""}, {"router", "c", "c-2", ""}, {"router", "c", "c-405b", ""}, {"router", "gift", "new", ""},
		{"router", "a:free", "a-20990101:free", "0"}, {"router", "b-big-4.6", "b-4.6-big-20990101", "2"},
		{"router", "c", "c-2099-01-01", "3"}, {"router", "c", "c:20990101-v2", "3"}, {"router", "c", "c-002", "3"},
		{"maker", "m-chat", "m-next", "4"}, {"maker", "m-trial", "m-next", ""}, {"maker", "m-chat", "other", ""},
		{"router", "own", "/weights/own", "5"}, {"cloud", "prod", "m-chat-0199", "4"}, {"router", "new", "newer", ""},
	} {
		cost, known := table.Answered(&events.Model{Provider: c.provider, Name: c.answered, InputTokens: million}, c.asked, noon)
		if known != (c.want != "") || known && cost.String() != c.want || !known && cost != 20*events.Dollar {
			t.Errorf("%+v: got $%s, known %t", c, cost, known)
		}
	}
}
