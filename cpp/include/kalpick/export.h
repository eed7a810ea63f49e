/* Marks the public interface; every other symbol of the shared library is hidden. */
#ifndef KALPICK_EXPORT_H
#define KALPICK_EXPORT_H

#if defined(__GNUC__) && !defined(_WIN32)
#define KALPICK_API __attribute__((visibility("default")))
#elif defined(KALPICK_BUILDING)
#define KALPICK_API __declspec(dllexport)
#else
#define KALPICK_API
#endif

#endif
