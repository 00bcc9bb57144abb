AC_PREREQ([2.69])
AC_INIT([Ballast], [0.2.0~dev], [], [ballast])
AC_CONFIG_SRCDIR([src/sample.h])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SYS_LARGEFILE
PKG_PROG_PKG_CONFIG

AC_ARG_ENABLE([host],
  [AS_HELP_STRING([--disable-host], [build ballast-agent alone; needs only libc])],
  [], [enable_host=yes])
AC_ARG_ENABLE([static-agent],
  [AS_HELP_STRING([--disable-static-agent], [link ballast-agent dynamically])],
  [], [enable_static_agent=yes])
AC_ARG_ENABLE([werror],
  [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
AC_ARG_ENABLE([sanitizers],
  [AS_HELP_STRING([--enable-sanitizers], [build with ASan and UBSan])])

WARN_CFLAGS="-Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes"
AS_IF([test "$enable_werror" = yes], [WARN_CFLAGS="$WARN_CFLAGS -Werror"])
AS_IF([test "$enable_sanitizers" = yes], [
  SANITIZER_CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all"
  enable_static_agent=no])
AS_IF([test "$enable_static_agent" = yes], [STATIC_LDFLAGS=-static])
AC_SUBST([WARN_CFLAGS])
AC_SUBST([SANITIZER_CFLAGS])
AC_SUBST([STATIC_LDFLAGS])

dnl BALLAST_NEED(PKG-CONFIG-NAME, DEBIAN-PACKAGE) collects what is absent, so one run names it all.
host_modules=
missing=
AC_DEFUN([BALLAST_NEED], [
  AC_MSG_CHECKING([for $1])
  PKG_CHECK_EXISTS([$1],
    [AC_MSG_RESULT([yes]); host_modules="$host_modules $1"],
    [AC_MSG_RESULT([no]); missing="$missing
  $1 (Debian package $2)"])])

AS_IF([test "$enable_host" = yes], [
  BALLAST_NEED([gio-unix-2.0], [libglib2.0-dev])
  BALLAST_NEED([inih], [libinih-dev])
  BALLAST_NEED([jansson], [libjansson-dev])
  BALLAST_NEED([libarchive], [libarchive-dev])
  BALLAST_NEED([libcap-ng], [libcap-ng-dev])
  BALLAST_NEED([libmicrohttpd], [libmicrohttpd-dev])
  BALLAST_NEED([libsystemd], [libsystemd-dev])
  BALLAST_NEED([libvirt], [libvirt-dev])
  BALLAST_NEED([libxml-2.0], [libxml2-dev])
  BALLAST_NEED([libzstd], [libzstd-dev])
  BALLAST_NEED([ncursesw], [libncurses-dev])
  AS_IF([test -n "$missing"], [AC_MSG_ERROR([these libraries are missing:$missing
Install them and pkg-config, or pass --disable-host to build the agent alone.])])
  PKG_CHECK_MODULES([HOST], [$host_modules])])

PKG_CHECK_MODULES([CHECK], [check], [have_check=yes], [
  have_check=no
  AC_MSG_WARN([check (Debian package check) is missing: "make check" will refuse to run])])
AC_CHECK_PROG([SCDOC], [scdoc], [scdoc])
AS_IF([test -z "$SCDOC"], [AC_MSG_WARN([scdoc is missing: no man pages will be built])])

AM_CONDITIONAL([HOST], [test "$enable_host" = yes])
AM_CONDITIONAL([HAVE_CHECK], [test "$have_check" = yes])
AM_CONDITIONAL([HAVE_SCDOC], [test -n "$SCDOC"])
AC_CONFIG_FILES([Makefile])
AC_OUTPUT
