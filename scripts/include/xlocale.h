/*
 * conda-forge builds PostgreSQL against a glibc that has <xlocale.h>, so its c.h includes that header.
 * Since glibc 2.26 the same declarations are in <locale.h>, and the header is gone.
 */
#if __has_include_next(<xlocale.h>)
#include_next <xlocale.h>
#else
#include <locale.h>
#endif
