package wire

import (
	"maps"
	"slices"
)

// geminiEmbed is Google's embeddings: embedContent, its batch, and predict at Vertex AI.
var geminiEmbed = format{
	routes: []route{
		at(anyPrefix+googleModel, `:(?:embedContent|batchEmbedContents)`),
		at(anyPrefix, `/models/(?P<model>[\w.@-]*embedding[\w.@-]*):predict`),
	},
	dialect: Gemini, inputOnly: true,
	roles: func() map[string]role {
		roles := googleParts(".content.parts", ".requests.content.parts")
		maps.Copy(roles, map[string]role{
			".instances.image.bytesBase64Encoded": asImage, ".instances.image.gcsUri": asImage,
			".instances.video.bytesBase64Encoded": asVideo, ".instances.video.gcsUri": asVideo,
		})
		return roles
	}(),
	paths:  replyPaths([]string{"usageMetadata", "predictions.embeddings.statistics.token_count"}, nil),
	reader: func(*Request) reader { return geminiEmbedReader{} },
}

type geminiEmbedReader struct{}

func (geminiEmbedReader) value(r *reading, path string, value []byte) {
	if path != "usageMetadata" {
		r.usage.InputTokens = min(r.usage.InputTokens+int64(decode[count](value)), maxCount)
		return
	}
	m := decode[struct {
		Prompt count `json:"promptTokenCount"`
		// Google AI and Vertex AI spell this differently.
		Details       modalities `json:"promptTokenDetails"`
		VertexDetails modalities `json:"promptTokensDetails"`
	}](value)
	details, u := slices.Concat(m.Details, m.VertexDetails), &r.usage
	u.InputTokens, u.InputAudioTokens, u.InputImageTokens, u.InputVideoTokens = int64(m.Prompt), details.of("AUDIO"), details.of("IMAGE"), details.of("VIDEO")
}

func (geminiEmbedReader) end(*reading) {}
