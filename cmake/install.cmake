# The libraries, the headers, a CMake package and a pkg-config file, all of which can be moved together.
include(CMakePackageConfigHelpers)

install(TARGETS kalpick kalpick_shared EXPORT kalpick INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY cpp/include/kalpick DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/kalpick)
install(EXPORT kalpick NAMESPACE kalpick:: FILE kalpickConfig.cmake DESTINATION ${package_folder})
write_basic_package_version_file(kalpickConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/kalpickConfigVersion.cmake DESTINATION ${package_folder})

cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_LIBDIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE libraries)
cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_INCLUDEDIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE headers)
cmake_path(RELATIVE_PATH headers BASE_DIRECTORY ${libraries})
list(TRANSFORM cxx_runtime PREPEND -l OUTPUT_VARIABLE runtime_flags)
list(JOIN runtime_flags " " runtime_flags)
configure_file(cmake/kalpick.pc.in kalpick.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/kalpick.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
