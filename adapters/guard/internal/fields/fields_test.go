package fields

import "testing"

func TestRead(t *testing.T) {
	const form, json, multi, unreadable = "application/x-www-form-urlencoded", "application/json", "multipart/form-data; boundary=b", "?"
	const part = "--b\r\nContent-Disposition: form-data; name=email\r\n\r\na\r\n"
	for _, c := range []struct{ query, kind, body, want string }{
		{"", "", "", ""},
		{"", json, `{"x":{"email":"b"},"y":"email","email":"a"}`, "a"},
		{"", "text/plain", ` {"\u0045MAIL":"a"}`, "a"},
		{"", form, `{"email":"a"}`, "a"},
		{"", json, `[{"email":7}]`, "7"},
		{"", form, "x=1;2&%65mail=a%40b", "a@b"},
		{"email=a", "", "", "a"},
		{"", multi, part + "--b--\r\n", "a"},
		{"", multi, part + part + "--b--\r\n", unreadable},
		{"", multi, "junk", unreadable},
		{"", json, `{"email":"a","email":"b"}`, unreadable},
		{"", json, `{"email":"a","Emaıl":"b"}`, unreadable},
		{"", json, `[{"email":"a"},{"email":"a"}]`, unreadable},
		{"", json, `{"email":["a"]}`, unreadable},
		{"", json, `{"email":"a"}{"email":"b"}`, unreadable},
		{"", json, "\uFEFF{}", unreadable},
		{"", json + "; charset=utf-7", "{}", unreadable},
		{"email=b", json, `{"email":"a"}`, unreadable},
		{"", form, `{"email":"a","x":"&email=b&"}`, unreadable},
		{"", form, "email=a&EMAIL=b", unreadable},
		{"", form, "email=a&email[]=b", unreadable},
		{"", form, "x=1;email=b", unreadable},
		{"", form, "email=%zz", unreadable},
	} {
		got, ok := Request{c.query, c.kind, []byte(c.body)}.Read("email")
		if !ok {
			got = unreadable
		}
		if got != c.want {
			t.Errorf("%q gives %q", c, got)
		}
	}
}
