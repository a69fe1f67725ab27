package wire

import (
	"reflect"
	"testing"
)

// FuzzForm checks that a form which is sent on reads as the one that was held for.
func FuzzForm(f *testing.F) {
	f.Add("--B\r\nContent-Disposition: form-data; name=model\r\n\r\ngpt-image-1\r\n" +
		"--B\nContent-Disposition: form-data; name=\"image[]\"; filename=\"a\\\"; name=n\"\nContent-Type: image/png\n\n\xff\r\n--B--\r\n")
	f.Add("--B\r\nContent-Disposition: form-data; name=n\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n=32\r\n--B--\r\n")
	f.Fuzz(func(t *testing.T, body string) {
		r, err := Parse("openai", Route{Format: Images}, "multipart/form-data; boundary=B", []byte(body))
		if err != nil {
			return
		}
		again, err := Parse("openai", Route{Format: Images}, r.ContentType(), r.Body(0))
		if err != nil || !reflect.DeepEqual(again.Worst, r.Worst) {
			t.Errorf("%q reads otherwise: %v", r.Body(0), err)
		}
	})
}
