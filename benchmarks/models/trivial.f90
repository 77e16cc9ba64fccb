subroutine trivial(a, b, c, y)
  implicit none
  double precision, intent(in) :: a, b, c
  double precision, intent(out) :: y
  y = a * b + c
end subroutine trivial
