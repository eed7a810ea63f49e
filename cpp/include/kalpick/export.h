/* Marks the public interface; every other symbol of the shared library is hidden. */
#ifndef KALPICK_EXPORT_H
#define KALPICK_EXPORT_H

#if defined(__GNUC__)
#define KALPICK_API __attribute__((visibility("default")))
#else
#define KALPICK_API
#endif

#endif
