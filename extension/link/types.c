/*
 * types.c
 *		Types and constants as the sidecar knows them.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "common/compat.h"
#include "link/types.h"

/* A float8 tells apart all numbers of this many digits. */
#define DECIMAL_DIGITS 15

PgsType
pgs_type_of(Oid type, int32 typmod)
{
	if (type >= FirstGenbkiObjectId)
		type = getBaseTypeAndTypmod(type, &typmod);

	switch (type)
	{
		case BOOLOID:
			return PGS_TYPE_BOOL;
		case INT2OID:
			return PGS_TYPE_INT2;
		case INT4OID:
			return PGS_TYPE_INT4;
		case INT8OID:
			return PGS_TYPE_INT8;
		case OIDOID:
			return PGS_TYPE_OID;
		case FLOAT4OID:
			return PGS_TYPE_FLOAT4;
		case FLOAT8OID:
			return PGS_TYPE_FLOAT8;
		case NUMERICOID:
			if (typmod >= VARHDRSZ && (typmod - VARHDRSZ) >> 16 <= DECIMAL_DIGITS)
				return PGS_TYPE_DECIMAL;
			return PGS_TYPE_NUMERIC;
		case TEXTOID:
		case VARCHAROID:
		case NAMEOID:
			return PGS_TYPE_TEXT;
		case BPCHAROID:
			return PGS_TYPE_CHAR;
		case UUIDOID:
			return PGS_TYPE_UUID;
		case DATEOID:
			return PGS_TYPE_DATE;
		case TIMESTAMPOID:
			return PGS_TYPE_TIMESTAMP;
		case TIMESTAMPTZOID:
			return PGS_TYPE_TIMESTAMPTZ;
		case TIMEOID:
			return PGS_TYPE_TIME;
		default:
			return type_is_enum(type) ? PGS_TYPE_ENUM : PGS_TYPE_UNSUPPORTED;
	}
}

bool
pgs_make_const(Oid type, Datum value, bool isnull, PgsConst *result)
{
	Oid			function;
	bool		varlena;

	*result = (PgsConst) {.type = pgs_type_of(type, -1), .isnull = isnull};
	if (result->type == PGS_TYPE_UNSUPPORTED)
		return false;
	if (isnull)
		return true;

	/* Send functions would convert text to the client's encoding. */
	if (result->type == PGS_TYPE_TEXT || result->type == PGS_TYPE_CHAR || result->type == PGS_TYPE_ENUM)
	{
		getTypeOutputInfo(type, &function, &varlena);
		result->data = OidOutputFunctionCall(function, value);
		result->length = strlen(result->data);
	}
	else
	{
		bytea	   *bytes;

		getTypeBinaryOutputInfo(type, &function, &varlena);
		bytes = OidSendFunctionCall(function, value);
		result->data = VARDATA(bytes);
		result->length = VARSIZE(bytes) - VARHDRSZ;
	}
	return true;
}
