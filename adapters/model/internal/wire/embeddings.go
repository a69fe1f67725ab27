package wire

// embeddings is OpenAI's embeddings, and the moderations that Mistral bills likewise.
var embeddings = format{
	routes:    []route{at(deployment, `/(?:embeddings|contextualizedembeddings)`), at(`/v1(?:/chat)?`, `/moderations`)},
	roles:     map[string]role{".input": asTokens},
	inputOnly: true,
	paths:     chat.paths,
	reader:    newChatReader,
}
