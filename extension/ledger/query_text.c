/*
 * query_text.c
 *		A statement's text without its constants.
 *
 * The server's scanner would not do: it raises errors and notices, and the
 * parse tree knows only some of the constants, not those in a comment or in a
 * command around the query.  This one takes any bytes.  Comments stay, since
 * applications name their statements in them, but lose strings and numbers too.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"

#include "common/compat.h"
#include "ledger/query_text.h"

typedef enum Kind
{
	OTHER,
	WORD,
	NUMBER,
	STRING,
	PARAMETER,
	COMMENT
} Kind;

typedef struct Token
{
	Kind		kind;
	const char *start;
	const char *end;
} Token;

typedef struct Writer
{
	char	   *buffer;
	int			size;
	int			used;
	bool		full;
	long		last_parameter;
} Writer;

static bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static bool
is_letter(char c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || IS_HIGHBIT_SET(c);
}

static bool
is_space(char c)
{
	return c == ' ' || (c >= '\t' && c <= '\r');
}

static bool
starts_with(const char *at, const char *end, const char *prefix, size_t length)
{
	return (size_t) (end - at) >= length && memcmp(at, prefix, length) == 0;
}

static const char *
end_of_comment(const char *at, const char *end)
{
	int			depth = 0;

	if (*at == '-')
	{
		while (at < end && *at != '\n' && *at != '\r')
			at++;
		return at;
	}
	do
	{
		int			step = starts_with(at, end, "/*", 2) - starts_with(at, end, "*/", 2);

		depth += step;
		at += step != 0 ? 2 : 1;
	} while (depth > 0 && at < end);
	return at;
}

/* A quote after white space with a newline goes on with a string, under the rules of its start. */
static const char *
continuation(const char *at, const char *end)
{
	bool		newline = false;

	while (at < end && (is_space(*at) || starts_with(at, end, "--", 2)))
	{
		newline |= *at == '\n' || *at == '\r';
		at = *at == '-' ? end_of_comment(at, end) : at + 1;
	}
	return newline && at < end && *at == '\'' ? at : NULL;
}

static const char *
end_of_quoted(const char *at, const char *end, bool backslashes)
{
	char		quote = *at++;

	while (at < end)
	{
		const char *more;

		if ((backslashes && *at == '\\') || (*at == quote && at + 1 < end && at[1] == quote))
			at += 2;
		else if (*at != quote)
			at++;
		else
		{
			more = quote == '\'' ? continuation(at + 1, end) : NULL;
			if (more == NULL)
				return at + 1;
			at = more + 1;
		}
	}
	return end;
}

/* Returns NULL if the dollar sign opens no string. */
static const char *
end_of_dollar_quoted(const char *start, const char *end)
{
	const char *at = start + 1;
	size_t		length;

	while (at < end && (is_letter(*at) || is_digit(*at)))
		at++;
	if (at == end || *at != '$')
		return NULL;
	length = at + 1 - start;
	for (at++; at < end; at++)
		if (starts_with(at, end, start, length))
			return at + length;
	return end;
}

/* Letters belong to it too, as in 0xFF and 1e-3. */
static const char *
end_of_number(const char *at, const char *end)
{
	for (at++; at < end; at++)
		if (!is_digit(*at) && !is_letter(*at) && *at != '.' &&
			!((*at == '+' || *at == '-') && (at[-1] == 'e' || at[-1] == 'E') && at + 1 < end && is_digit(at[1])))
			break;
	return at;
}

static const char *
end_of_word(const char *at, const char *end)
{
	while (at < end && (is_letter(*at) || is_digit(*at) || *at == '$'))
		at++;
	return at;
}

static Token
next_token(const char *at, const char *end, bool in_comment)
{
	char		next = at + 1 < end ? at[1] : '\0';
	const char *closed;

	if (!in_comment && (starts_with(at, end, "--", 2) || starts_with(at, end, "/*", 2)))
		return (Token) {COMMENT, at, end_of_comment(at, end)};
	if (*at == '\'')
		return (Token) {STRING, at, end_of_quoted(at, end, pgs_strings_have_escapes())};
	if (*at == '"')
		return (Token) {in_comment ? STRING : WORD, at, end_of_quoted(at, end, false)};
	if (next == '\'' && strchr("eEbBxXnN", *at))
		return (Token) {STRING, at, end_of_quoted(at + 1, end, *at == 'e' || *at == 'E' || pgs_strings_have_escapes())};
	if (starts_with(at, end, "U&'", 3) || starts_with(at, end, "u&'", 3))
		return (Token) {STRING, at, end_of_quoted(at + 2, end, false)};
	if (is_digit(*at) || (*at == '.' && is_digit(next)))
		return (Token) {NUMBER, at, end_of_number(at, end)};
	if (is_letter(*at))
		return (Token) {WORD, at, end_of_word(at, end)};
	if (*at == '$' && is_digit(next))
		return (Token) {PARAMETER, at, end_of_number(at, end)};
	closed = *at == '$' ? end_of_dollar_quoted(at, end) : NULL;
	return closed ? (Token) {STRING, at, closed} : (Token) {OTHER, at, at + 1};
}

static bool
is_word(Token token, const char *word)
{
	size_t		length = strlen(word);

	return token.kind == WORD && (size_t) (token.end - token.start) == length &&
		pg_strncasecmp(token.start, word, length) == 0;
}

static void
append(Writer *writer, const char *text, int length)
{
	int			room = writer->size - 1 - writer->used;

	if (writer->full)
		return;
	if (length > room)
	{
		length = pg_mbcliplen(text, length, room);
		writer->full = true;
	}
	memcpy(writer->buffer + writer->used, text, length);
	writer->used += length;
}

static void
append_parameter(Writer *writer)
{
	char		name[24];

	append(writer, name, snprintf(name, sizeof(name), "$%ld", ++writer->last_parameter));
}

static void
append_comment(Writer *writer, Token comment)
{
	bool		closed = comment.end - comment.start >= 4 && *comment.start == '/' && memcmp(comment.end - 2, "*/", 2) == 0;
	const char *end = comment.end - (closed ? 2 : 0);

	for (const char *at = comment.start; at < end;)
	{
		Token		token = next_token(at, end, true);

		if (token.kind == STRING || token.kind == NUMBER)
			append(writer, "?", 1);
		else
			append(writer, token.start, token.end - token.start);
		at = token.end;
	}
	append(writer, end, comment.end - end);
}

/* Where the scan stands in the statement's grammar, as far as constants go. */
typedef struct Context
{
	Token		previous;
	bool		after_is;
	bool		in_by_list;		/* of GROUP BY or ORDER BY, and so far of nothing but column numbers */
} Context;

static bool
is_constant(Token token, const Context *context)
{
	if (token.kind == NUMBER)
		return !(context->in_by_list && token.end - token.start <= 2 &&
				 (is_word(context->previous, "by") || *context->previous.start == ','));
	return token.kind == STRING || (!context->after_is && (is_word(token, "true") || is_word(token, "false")));
}

static void
advance(Context *context, Token token)
{
	if (token.kind == COMMENT || is_space(*token.start))
		return;
	context->in_by_list = is_word(token, "by") ||
		(context->in_by_list && (token.kind == NUMBER || *token.start == ',' || is_word(token, "asc") || is_word(token, "desc")));
	context->after_is = is_word(token, "is") || (context->after_is && is_word(token, "not"));
	context->previous = token;
}

void
pgs_text_without_constants(char *buffer, int size, const char *source, int location, int length)
{
	Writer		writer = {.buffer = buffer, .size = size};
	Context		context = {0};
	const char *text = source ? source : "";
	const char *start = text;
	const char *end = text + strlen(text);
	Token		token;

	/* The place may be of another text, as in a view's query.  Tokens are therefore found from the very start. */
	if (location >= 0 && length >= 0 && location + (ptrdiff_t) length <= end - text)
	{
		start = text + location;
		end = length > 0 ? start + length : end;
	}
	for (const char *at = text; at < end; at = token.end)
	{
		token = next_token(at, end, false);
		if (at < start || (at == start && is_space(*at)))
			start = Max(start, token.end);
		else if (token.kind == PARAMETER && token.end - at <= 6)
			writer.last_parameter = Max(writer.last_parameter, atol(at + 1));
	}

	for (const char *at = start; at < end && !writer.full; at = token.end)
	{
		token = next_token(at, end, false);
		if (token.kind == COMMENT)
			append_comment(&writer, token);
		else if (is_constant(token, &context))
			append_parameter(&writer);
		else
			append(&writer, token.start, token.end - token.start);
		advance(&context, token);
	}
	while (writer.used > 0 && (is_space(buffer[writer.used - 1]) || buffer[writer.used - 1] == ';'))
		writer.used--;
	memset(buffer + writer.used, 0, size - writer.used);
}
